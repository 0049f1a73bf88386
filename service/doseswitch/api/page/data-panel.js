// Choosing the data: files and how they are read and combined, or a stored dataset.

import { errorsOf, getDataset, upload } from "./api.js";
import { CombinePanel } from "./combine-panel.js";
import { optionInWords, wordDataMessage } from "./data-messages.js";
import { button, byId, element, fill, reveal, say } from "./dom.js";
import { problemLines } from "./field.js";
import { acceptFiles } from "./file-drop.js";
import { fileList } from "./file-list.js";
import { Form } from "./form.js";
import { optionsForFile } from "./option-lists.js";
import { pagedList } from "./paged-list.js";
import { datasetTitle, profileView } from "./profile-view.js";
import { readingFields } from "./reading-fields.js";
import { namingFiles } from "./stacking.js";
import { counted, moment } from "./words.js";

// These leave rows out by their count. In a file that has fewer such rows, they would leave out patients.
const OF_ONE_FILE = ["label_rows", "footer_rows"];
const status = byId("data-status");
const problems = byId("data-problems");
const reading = byId("reading");
const stored = byId("stored");
const several = byId("several");

const inWords = (given) => given.map(([name, value]) => optionInWords(name, value)).join(", ");
const entryOf = (dataset) => ({ name: datasetTitle(dataset), dataset });

/** The part of the page in which files are uploaded and combined, or a stored dataset is chosen. */
export class DataPanel {
  /**
   * Each is {name, file, dataset, earlier}. A stored dataset has no file, and a file has no dataset until it is read.
   * `earlier` is its dataset under the last options.
   */
  #entries = [];
  /** The dataset to analyse: that of the only entry, or the one that several were combined into. */
  #dataset = null;
  /** What became of the last file's options, while the fields are as that left them. */
  #handedOn = { kept: [], cleared: [] };
  #turn = new AbortController();
  /** The files and choices that made each combined dataset, by its id. They come back with a job on that dataset. */
  #origins = {};
  /** The entries of those files, by their datasets' ids, so that a file can still be read again. */
  #combinedEntries = new Map();

  /** `onDataset` gets null as soon as the old data no longer stands. It returns whether the form kept its choices. */
  constructor(onDataset) {
    this.onDataset = onDataset;
    const fields = readingFields();
    fill(
      byId("reading-fields"),
      fields.map(({ node }) => node),
    );
    this.reading = new Form(fields, () => this.#optionsChanged());
    byId("reading-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#readAgain();
    });
    this.combining = new CombinePanel(
      () => this.#withdraw(""),
      () => this.#combine(),
    );
    acceptFiles((files, how) => this.#take(files, how));

    const item = (dataset) => [
      button(datasetTitle(dataset), () => this.#choose(dataset), { class: "link" }),
      element("small", {}, `${counted(dataset.rows, "row")} · ${moment(dataset.created_at)}`),
    ];
    const load = pagedList(stored, "datasets", item, "None yet.");
    stored.addEventListener("toggle", () => stored.open && load());
  }

  /** Set the data aside for a job's own. The signal is aborted if other data is chosen in the meantime. */
  clear(text = "") {
    this.#entries = [];
    return this.#withdraw(text);
  }

  /** The dataset of a job. If it cannot be had, the job can still be read, so one with no columns stands in. */
  async showStored(id, signal) {
    try {
      const dataset = await getDataset(id);
      if (signal.aborted) return dataset;
      if (this.#origins[id] && !this.#entries.length) await this.#bringBack(this.#origins[id], signal);
      if (signal.aborted) return dataset;
      if (this.#entries.length < 2) this.#entries = [entryOf(dataset)];
      this.#show(dataset);
      return dataset;
    } catch (fault) {
      const detail =
        fault.status === 404 ? "The dataset has been deleted. To run this analysis, choose another." : fault.message;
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

  /** Ids of datasets, and the choices made for them. It holds nothing of their rows. */
  snapshot() {
    return { ...this.#filesAndChoices(), origins: this.#origins };
  }

  /** Go back to a snapshot, as far as its files are still stored. */
  restore({ origins, ...filesAndChoices }, signal) {
    this.#origins = { ...origins, ...this.#origins };
    return this.#bringBack(filesAndChoices, signal);
  }

  #filesAndChoices() {
    return {
      files: this.#entries.flatMap(({ dataset }) => dataset?.id ?? []),
      reading: this.reading.snapshot(),
      combining: this.combining.form.snapshot(),
    };
  }

  async #bringBack(filesAndChoices, signal) {
    const { files } = filesAndChoices;
    this.reading.restore(filesAndChoices.reading);
    if (files.length < 2) return;
    const findEntry = (id) => this.#combinedEntries.get(id) ?? getDataset(id).then(entryOf, () => null);
    const found = await Promise.all(files.map(findEntry));
    if (signal.aborted) return;
    this.#entries = found.filter(Boolean);
    this.#offerToCombine();
    this.combining.restore(filesAndChoices.combining);
    if (found.includes(null))
      this.#showProblems([{ detail: "Some of the files are no longer stored. Add them again." }]);
  }

  /** Apply a cure to the options of reading or of combining, and do that again at once. */
  apply(cure) {
    const form = cure.rereads ? this.reading : this.combining.form;
    const changed = { ...form.request };
    cure.apply(changed);
    form.amend(changed);
    this.#handedOn = { kept: [], cleared: [] };
    if (cure.asks) this.#askForTheRest(cure);
    else if (cure.rereads) this.#readAgain();
    else this.#combine();
  }

  /** The cure has left an option half filled, for the user to finish. */
  #askForTheRest({ name, asks }) {
    this.#optionsChanged();
    say(status, asks);
    const option = this.reading.all.find(({ pointer }) => pointer === `/${name}`);
    option.focus();
    // A list that is written as JSON ends in a quotation mark and a bracket.
    const end = option.read().replace(/"]$/, "").length;
    option.entry().setSelectionRange(end, end);
  }

  #withdraw(text) {
    this.#turn.abort();
    this.#turn = new AbortController();
    this.#dataset = null;
    fill(problems);
    fill(byId("profile"));
    say(status, text);
    this.#drawEntries();
    this.onDataset(null);
    return this.#turn.signal;
  }

  #drawEntries() {
    const entries = this.#entries;
    const remove = (entry) => {
      this.#entries = entries.filter((other) => other !== entry);
      byId("add-files").focus();
      this.#read();
    };
    byId("data").classList.toggle("chosen", entries.length > 1 || this.#dataset !== null);
    byId("add-files").hidden = entries.length === 0;
    reading.hidden = !entries.some(({ file }) => file);
    several.hidden = entries.length < 2;
    say(byId("several-title"), `The ${counted(entries.length, "file")}`);
    fill(byId("file-list"), fileList(entries, this.#dataset, remove));
  }

  #take(files, how) {
    // Each study's files often lie in a folder of their own, and are dropped one folder at a time.
    const adds = how === "add" || (how === "drop" && this.#entries.length > 1 && !this.#dataset);
    const taken = files.map((file) => ({ name: file.name, file }));
    // A file that is given again has been mended.
    const staying = adds
      ? this.#entries.filter(({ dataset, name }) => dataset || !files.some((file) => file.name === name))
      : [];
    if (!adds) this.combining.reset();
    this.#entries = [...staying, ...taken];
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
    const withoutThem = () => {
      this.#forgetReadings();
      this.#readWith([]);
    };
    if (cleared.length) status.append(` Cleared, since they count the rows of the last file: ${inWords(cleared)}.`);
    if (!kept.length) return;
    status.append(
      ` These options of the last file were set for this one: ${inWords(kept)}. `,
      button("Read it without them", withoutThem, { class: "link" }),
    );
  }

  #forgetReadings() {
    const unread = ({ name, file, dataset, earlier }) => ({ name, file, earlier: dataset ?? earlier });
    this.#entries = this.#entries.map((entry) => (entry.file ? unread(entry) : entry));
    byId("combine").hidden = true;
  }

  #optionsChanged() {
    this.#handedOn = { kept: [], cleared: [] };
    this.#forgetReadings();
    const names = this.#entries.length > 1 ? "the files" : this.#entries[0].name;
    this.#withdraw(`Read ${names} again, for these options to count.`);
  }

  #readAgain() {
    this.#forgetReadings();
    this.#read();
  }

  /** Read each file that has no dataset yet, and stop at the first that is refused. */
  async #read() {
    const signal = this.#withdraw("");
    this.reading.refuse([]);
    byId("combine").hidden = true;
    several.open = true;
    const known = this.#entries.flatMap(({ dataset, earlier }) => dataset ?? earlier ?? []);
    for (const entry of this.#entries.filter(({ dataset }) => !dataset)) {
      say(status, `Reading ${entry.name}…`);
      try {
        const options = optionsForFile(this.reading.request, entry.earlier, known);
        const dataset = await upload(entry.file, options, signal);
        if (signal.aborted) return;
        entry.dataset = dataset;
      } catch (fault) {
        if (!signal.aborted) this.#refuseFile(entry, fault);
        return;
      }
      this.#drawEntries();
    }
    if (this.#entries.length === 1) {
      this.#use(this.#entries[0].dataset);
    } else {
      this.#offerToCombine();
      this.#withdraw(`${counted(this.#entries.length, "file")} were read. Say how to combine them.`);
      reveal(byId("combine").querySelector("select"), "nearest");
    }
    this.#tellOfOptions();
  }

  #refuseFile({ name }, fault) {
    // A browser will not send a file that has changed since it was chosen, and does not say why.
    const errors =
      fault.status === 0 ? [{ detail: `${fault.message} If the file has changed, choose it again.` }] : errorsOf(fault);
    const unplaced = this.reading.refuse(errors.map((error) => wordDataMessage(error, this.reading)));
    this.#showProblems(unplaced);
    const mayNotUpload = fault.status === 403;
    say(status, `${name} was not read.${mayNotUpload ? " You can still choose a stored dataset." : ""}`);
    if (mayNotUpload) {
      this.#entries = [];
      this.#drawEntries();
      stored.open = true;
    } else {
      this.#tellOfOptions();
    }
    if (unplaced.length) reveal(problems);
  }

  #offerToCombine() {
    this.combining.offer(this.#entries.map(({ dataset }) => dataset));
    this.#drawEntries();
    several.open = true;
  }

  async #combine() {
    const signal = this.#withdraw("Combining the files…");
    try {
      const dataset = await this.combining.combine(signal);
      if (signal.aborted) return;
      this.#origins[dataset.id] = this.#filesAndChoices();
      for (const entry of this.#entries) this.#combinedEntries.set(entry.dataset.id, entry);
      this.#use(dataset);
    } catch (fault) {
      if (signal.aborted) return;
      const unplaced = this.combining.form.refuse(errorsOf(fault).map((error) => this.combining.word(error)));
      this.#showProblems(unplaced);
      if (unplaced.length) reveal(problems);
    }
  }

  async #choose(summary) {
    const signal = this.clear(`Opening ${datasetTitle(summary)}…`);
    try {
      const dataset = await getDataset(summary.id);
      if (signal.aborted) return;
      this.#entries = [entryOf(dataset)];
      this.#use(dataset);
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
    // A note's cure needs the form from which this dataset came.
    const origin = this.#entries.length > 1 ? this.combining.form : this.#entries[0].file && this.reading;
    const names = this.#entries.map(({ name }) => name);
    const notes = dataset.notes.map((note) => {
      const worded = wordDataMessage({ detail: note }, origin);
      return { ...worded, detail: namingFiles(worded.detail, dataset, names) };
    });
    this.#dataset = dataset;
    fill(status, element("strong", {}, datasetTitle(dataset)), ` has ${counted(dataset.rows, "row")}.${remark}`);
    fill(byId("profile"), profileView(dataset, notes));
    this.#drawEntries();
    several.open = false;
  }

  #showProblems(errors) {
    say(status, "");
    fill(problems, problemLines(errors));
  }
}
