// Making one dataset of several files: by stacking them, or by building from ADaM.

import { adamFields, seemAdam } from "./adam-fields.js";
import { adamName } from "./adam-name.js";
import { buildFromAdam, derive } from "./api.js";
import { options } from "./controls.js";
import { wordDataMessage } from "./data-messages.js";
import { byId, element, fill, say } from "./dom.js";
import { fieldGrid } from "./field.js";
import { Form } from "./form.js";
import { field } from "./kinds.js";
import { fileColumnField, firstStackChoices, stackRecipe } from "./stacking.js";

const WAYS = {
  adam: "Build from ADaM files",
  stack: "Stack them, one under another",
};
const isAdam = (at) => at("/way") === "adam";

/** The form that combines files. `onChange` is called when its choices change, and `onSubmit` when they are sent. */
export class CombinePanel {
  #isUntouched = true;

  constructor(onChange, onSubmit) {
    const way = field("/way", "What to do with them", options(WAYS), { width: "full" });
    const { usual, rare } = adamFields();
    const fileColumn = fileColumnField();
    for (const adamField of [...usual, ...rare]) adamField.when = isAdam;
    fileColumn.when = (at) => !isAdam(at);
    this.rare = element("details", {}, element("summary", {}, "More choices"), fieldGrid(rare));
    fill(byId("combine-fields"), fieldGrid([way, ...usual, fileColumn]), this.rare);
    this.form = new Form([way, ...usual, ...rare, fileColumn], () => {
      this.#isUntouched = false;
      this.#draw();
      onChange();
    });
    byId("combine").addEventListener("submit", (event) => {
      event.preventDefault();
      onSubmit();
    });
  }

  /** Offer the choices of these datasets. With fewer than two, there is nothing to combine. */
  offer(files) {
    const { form } = this;
    byId("combine").hidden = files.length < 2;
    if (files.length < 2) return;
    const way = this.#isUntouched ? (seemAdam(files) ? "adam" : "stack") : form.request.way;
    form.dataset = files;
    form.refuse([]);
    form.amend({ ...form.request, way, ...firstStackChoices(files) });
    const parameters = form.all.find(({ pointer }) => pointer === "/parameter").offered;
    if (way === "adam" && parameters?.length === 1) form.amend({ ...form.request, parameter: parameters[0].value });
    this.#draw();
  }

  /** Start afresh, for files that have nothing to do with the last. */
  reset() {
    this.form.write({}, null);
    this.#isUntouched = true;
  }

  restore(snapshot) {
    if (this.form.restore(snapshot)) this.#isUntouched = false;
    this.#draw();
  }

  /** Resolves to the new dataset. */
  combine(signal) {
    const files = this.form.dataset;
    const { way, ...choices } = this.form.request;
    this.form.refuse([]);
    if (way === "stack") return derive(stackRecipe(files, choices), signal);
    return buildFromAdam({ datasets: files.map(({ id }) => id), name: adamName(files, choices), ...choices }, signal);
  }

  /** A refusal or a note in the page's words, with the cures that this form can apply. */
  word(message) {
    return wordDataMessage(message, this.form);
  }

  #draw() {
    const buildsAdam = this.form.request.way === "adam";
    this.rare.hidden = !buildsAdam;
    say(byId("combine-button"), buildsAdam ? "Build the dataset" : "Stack the files");
  }
}
