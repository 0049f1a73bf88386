// The fields of the upload options, which say how a file is read.

import { numeral, options, typed } from "./controls.js";
import { field } from "./kinds.js";

const FROM_FILE = "As the file suggests";
const SEPARATORS = { comma: "Comma", semicolon: "Semicolon", tab: "Tab", pipe: "Pipe" };

export const readingFields = () => [
  field("/sheet", "Sheet", typed({ placeholder: "Its name or number" })),
  field("/missing", "Codes for missing", typed({ placeholder: "Such as -99,SEX:NA" })),
  field("/types", "Types of columns", typed({ placeholder: "Such as SITE:text" })),
  field("/encoding", "Encoding", typed({ placeholder: "Such as cp1252" })),
  field("/separator", "Separator", options(SEPARATORS, FROM_FILE)),
  field("/decimal", "Decimal mark", options({ point: "Point", comma: "Comma" }, FROM_FILE)),
  field("/header_row", "Line of the names", numeral()),
  field("/label_rows", "Rows of labels", numeral()),
  field("/footer_rows", "Rows of footer", numeral()),
  field("/day_first", "Month of 01/02/2024", options({ true: "February", false: "January" }, FROM_FILE)),
  field("/latest_year", "Latest short year", numeral("Ten years from now")),
  field("/partial_dates", "Partial dates", options({ missing: "Are missing", middle: "Take the middle" }, "Stay text")),
  field("/fill_merged", "Merged cells", options({ false: "Hold their first row only" }, "Fill their rows")),
];
