// Choosing the data: a file and how it is read, or a stored dataset.

import { errorsOf, getDataset, upload } from "./api.js";
import { numeral, options, typed } from "./controls.js";
import { button, byId, element, fill, reveal, say } from "./dom.js";
import { problemLines } from "./field.js";
import { Form } from "./form.js";
import { field } from "./kinds.js";
import { pagedList } from "./paged-list.js";
import { datasetTitle, profileView } from "./profile-view.js";
import { counted, moment } from "./words.js";

const FROM_FILE = "As the file suggests";
// These leave rows out by their count. In a file that has fewer such rows, they would leave out patients.
const OF_ONE_FILE = ["label_rows", "footer_rows"];
const status = byId("data-status");
const problems = byId("data-problems");
const reading = byId("reading");
const stored = byId("stored");

// Notes and refusals call an option by its name in the API.
const option = (name, label, control) =>
  field(`/${name}`, label.toLowerCase() === name ? label : `${label} (${name})`, control);

const readingFields = () => [
  option("sheet", "Sheet", typed({ placeholder: "Its name or number" })),
  option("missing", "Codes for missing", typed({ placeholder: "Such as -99,SEX:NA" })),
  option("types", "Types of columns", typed({ placeholder: "Such as SITE:text" })),
  option("encoding", "Encoding", typed({ placeholder: "Such as cp1252" })),
  option(
    "separator",
    "Separator",
    options({ comma: "Comma", semicolon: "Semicolon", tab: "Tab", pipe: "Pipe" }, FROM_FILE),
  ),
  option("decimal", "Decimal mark", options({ point: "Point", comma: "Comma" }, FROM_FILE)),
  option("header_row", "Line of the names", numeral()),
  option("label_rows", "Rows of labels", numeral()),
  option("footer_rows", "Rows of footer", numeral()),
  option("day_first", "Month of 01/02/2024", options({ true: "February (true)", false: "January (false)" }, FROM_FILE)),
  option("latest_year", "Latest short year", numeral("Ten years from now")),
  option("partial_dates", "Partial dates", options({ missing: "Are missing", middle: "Take the middle" }, "Stay text")),
  option("fill_merged", "Merged cells", options({ false: "Hold their first row only" }, "Fill their rows")),
];

const inWords = (given) => given.map(([name, value]) => `${name}=${value}`).join(", ");

/** The part of the page in which a file is uploaded, or a stored dataset is chosen. */
export class DataPanel {
  #file = null;
  /** What became of the last file's options, while the fields are as that left them. */
  #handedOn = { kept: [], cleared: [] };
  #turn = new AbortController();

  /** `onDataset` gets null as soon as the old data no longer stands. It returns whether the form kept its choices. */
  constructor(onDataset) {
    this.onDataset = onDataset;
    const fields = readingFields();
    fill(
      byId("reading-fields"),
      fields.map(({ node }) => node),
    );
    this.reading = new Form(fields, () => {
      this.#handedOn = { kept: [], cleared: [] };
      this.#withdraw(`Read ${this.#file.name} again, for these options to count.`);
    });
    byId("reading-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#read();
    });

    const input = byId("file");
    byId("choose-file").addEventListener("click", () => input.click());
    input.addEventListener("change", () => {
      this.#take([...input.files]);
      // Or the same file, once mended, could not be chosen again.
      input.value = "";
    });
    this.#acceptDrops();

    const item = (dataset) => [
      button(datasetTitle(dataset), () => this.#choose(dataset), { class: "link" }),
      element("small", {}, `${counted(dataset.rows, "row")} · ${moment(dataset.created_at)}`),
    ];
    const load = pagedList(stored, "datasets", item, "None yet.");
    stored.addEventListener("toggle", () => stored.open && load());
  }

  /** Set the data aside for a job's own. The signal is aborted if other data is chosen in the meantime. */
  clear(text = "") {
    this.#file = null;
    reading.hidden = true;
    return this.#withdraw(text);
  }

  /** The dataset of a job. If it cannot be had, the job can still be read, so one with no columns stands in. */
  async showStored(id, signal) {
    try {
      const dataset = await getDataset(id);
      if (!signal.aborted) this.#show(dataset);
      return dataset;
    } catch (fault) {
      const detail =
        fault.status === 404 ? "This job's dataset has been deleted. To run it again, choose another." : fault.message;
      if (!signal.aborted) this.#showProblems([{ detail }]);
      return { id, columns: [] };
    }
  }

  /** Take up the options with which a job's file was read, since the next file is likely a later cut of it. */
  rememberOptions(job) {
    const lineage = job.result?.provenance.lineage;
    if (lineage?.length !== 1) return;
    const hasField = ([name]) => this.reading.all.some(({ pointer }) => pointer === `/${name}`);
    this.reading.write(Object.fromEntries(Object.entries(lineage[0].options ?? {}).filter(hasField)), null);
  }

  #withdraw(text) {
    this.#turn.abort();
    this.#turn = new AbortController();
    fill(problems);
    fill(byId("profile"));
    byId("data").classList.remove("chosen");
    say(status, text);
    this.onDataset(null);
    return this.#turn.signal;
  }

  #acceptDrops() {
    // Anywhere on the page: a file that missed the box would make the browser leave.
    for (const name of ["dragover", "dragleave", "drop"]) {
      document.addEventListener(name, (event) => {
        if (!event.dataTransfer.types.includes("Files")) return;
        event.preventDefault();
        byId("drop").classList.toggle("over", name === "dragover");
        if (name === "drop") this.#take([...event.dataTransfer.files]);
      });
    }
  }

  #take(files) {
    if (!files.length) return;
    if (files.length > 1) {
      this.clear();
      this.#showProblems([{ detail: "Drop one file, which holds both trials." }]);
      return reveal(problems);
    }
    this.#file = files[0];
    reading.hidden = false;
    this.#readWith(Object.entries(this.reading.request));
  }

  /** A later cut of the same trials has the same codes for missing, and without them would give another answer. */
  #readWith(earlierOptions) {
    const kept = earlierOptions.filter(([name]) => !OF_ONE_FILE.includes(name));
    const cleared = earlierOptions.filter(([name]) => OF_ONE_FILE.includes(name));
    this.#handedOn = { kept, cleared };
    this.reading.write(Object.fromEntries(kept), null);
    reading.open = earlierOptions.length > 0;
    this.#read();
  }

  #tellOfOptions() {
    const { kept, cleared } = this.#handedOn;
    if (cleared.length) status.append(` Cleared, since they count the rows of the last file: ${inWords(cleared)}.`);
    if (!kept.length) return;
    status.append(
      ` These options of the last file were used for this one: ${inWords(kept)}. `,
      button("Read it without them", () => this.#readWith([]), { class: "link" }),
    );
  }

  async #read() {
    const signal = this.#withdraw(`Reading ${this.#file.name}…`);
    this.reading.refuse([]);
    try {
      const dataset = await upload(this.#file, this.reading.request, signal);
      if (signal.aborted) return;
      this.#use(dataset);
      this.#tellOfOptions();
    } catch (fault) {
      if (signal.aborted) return;
      // A browser will not send a file that has changed since it was chosen, and does not say why.
      const errors =
        fault.status === 0
          ? [{ detail: `${fault.message} If the file has changed, choose it again.` }]
          : errorsOf(fault);
      const unplaced = this.reading.refuse(errors);
      this.#showProblems(unplaced);
      const mayNotUpload = fault.status === 403;
      say(status, `${this.#file.name} was not read.${mayNotUpload ? " You can still choose a stored dataset." : ""}`);
      if (mayNotUpload) {
        reading.hidden = true;
        stored.open = true;
      } else {
        this.#tellOfOptions();
      }
      if (unplaced.length) reveal(problems);
    }
  }

  async #choose(summary) {
    const signal = this.clear(`Opening ${datasetTitle(summary)}…`);
    try {
      const dataset = await getDataset(summary.id);
      if (!signal.aborted) this.#use(dataset);
    } catch (fault) {
      if (!signal.aborted) this.#showProblems(errorsOf(fault));
    }
  }

  #use(dataset) {
    const keptChoices = this.onDataset(dataset);
    this.#show(dataset, keptChoices ? " The choices below are kept." : "");
    stored.open = false;
    reveal(status, "nearest");
  }

  #show(dataset, remark = "") {
    fill(status, element("strong", {}, datasetTitle(dataset)), ` has ${counted(dataset.rows, "row")}.${remark}`);
    fill(byId("profile"), profileView(dataset));
    byId("data").classList.add("chosen");
  }

  #showProblems(errors) {
    say(status, "");
    fill(problems, problemLines(errors));
  }
}
