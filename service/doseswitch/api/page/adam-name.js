// The name of a dataset that is built from ADaM files. It tells builds with different choices apart.

import { findColumn } from "./choices.js";
import { namesIn } from "./formula-text.js";

const LONGEST_NAME = 200;
const FEW_LEVELS = 10;
const PERSONAL_COLUMN = /subj|pat(?!h)|(?<!site|study)id$|name|initial|bi?rth|dob|dtc?$/i;
const EXACT_MATCH = /(?<![<>])=|%in%|\bin\b/;

/** A dataset's name is shown to callers who may not see patients, so a limit that could name one is not spelt out. */
function limitInWords(condition, files) {
  const names = namesIn(condition);
  const hasFewLevels = (name) => files.some((file) => findColumn(file, name)?.levels?.length <= FEW_LEVELS);
  const maySingleOut = EXACT_MATCH.test(condition) && !names.every(hasFewLevels);
  const isPersonal = maySingleOut || names.some((name) => PERSONAL_COLUMN.test(name));
  return isPersonal ? `limited by ${names.join(" and ")}` : condition.trim();
}

export function adamName(files, choices) {
  const studies = new Set(files.flatMap((file) => findColumn(file, "STUDYID")?.levels ?? []));
  const parts = [
    `${choices.parameter ?? "Outcomes"} in ${[...studies].join(" and ") || "ADaM files"}`,
    choices.population,
    choices.filter && limitInWords(choices.filter, files),
    choices.dose_filter && `doses ${limitInWords(choices.dose_filter, files)}`,
    choices.dose_changes === "before_assessment" && "new dose first",
    choices.imputed_rows === "keep" && "with imputed outcomes",
    choices.unflagged_rows === "keep" && "with unflagged outcomes",
  ];
  return parts.filter(Boolean).join(", ").slice(0, LONGEST_NAME);
}
