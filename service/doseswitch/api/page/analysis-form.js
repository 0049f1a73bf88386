// The form of an analysis: its cards and folds, the guesses to confirm, and the kept parts of an earlier job.

import { findColumn, levelsIn } from "./choices.js";
import { showCode } from "./code-view.js";
import { typed } from "./controls.js";
import { button, byId, element, fill, hint, reveal, say } from "./dom.js";
import { problemLines } from "./field.js";
import { Form } from "./form.js";
import { hasEventTimes } from "./guesses.js";
import { field } from "./kinds.js";
import { modelFields } from "./model-fields.js";
import { estimationFields, groupFields, missingFields, sensitivityFields, uncertaintyFields } from "./option-fields.js";
import { same, valueAt, within } from "./pointers.js";
import { questionFields } from "./question-fields.js";
import { counted, PAPERS_ESTIMATORS } from "./words.js";

// What the service takes when nothing is said. A fold that holds anything else says so.
const DEFAULTS = {
  missing: { outcome: "refuse", covariates: "refuse" },
  estimators: PAPERS_ESTIMATORS,
  weights: { method: "logistic" },
  inference: { level: 0.95, variance: "hc3" },
  verify: false,
};

const namesIn = (dataset) => dataset.columns.map(({ name }) => name);
const grid = (fields) =>
  element(
    "div",
    { class: "fields" },
    fields.map(({ node }) => node),
  );
const card = (title, ...content) =>
  element("section", { class: "card", "aria-label": title }, element("h2", { class: "step" }, title), content);

function fold(title, fields) {
  const changed = element("span", { class: "changed" });
  return { fields, changed, node: element("details", {}, element("summary", {}, title, " ", changed), grid(fields)) };
}

/** The whole form. `onChange` is called whenever its request may have changed. */
export class AnalysisForm {
  #keptProblems = [];
  /** The dataset for which the choices were made. */
  #chosenFor = null;

  constructor(onChange) {
    const question = questionFields();
    const models = modelFields();
    const name = field("/name", "Name of this analysis", typed({ placeholder: "Optional" }), { width: "full" });
    this.question = question;
    this.folds = [
      fold("Missing values", missingFields()),
      fold("Intervals, sites and bootstrap", uncertaintyFields()),
      fold("Subgroups and balance", groupFields()),
      fold("Sensitivity checks", sensitivityFields()),
      fold("Estimators, weights and verification", estimationFields()),
    ];
    fill(
      byId("fields"),
      card("Question", grid(question)),
      card(
        "Models",
        hint("Use baseline covariates only, and choose them before you see the answer. Type 1 for none."),
        grid(models),
      ),
      card(
        "Options",
        grid([name]),
        this.folds.map(({ node }) => node),
      ),
    );
    this.changed = () => {
      this.#draw();
      onChange();
    };
    this.form = new Form([name, ...question, ...models, ...this.folds.flatMap(({ fields }) => fields)], this.changed);
    byId("confirm-guesses").addEventListener("click", () => {
      for (const guess of this.form.guesses) guess.settle();
      this.changed();
      byId("run").focus();
    });
  }

  /** Null while there is no dataset. */
  get request() {
    return this.form.dataset && { dataset: this.form.dataset.id, ...this.form.request };
  }

  /** The choices stay if the new data has their columns, as a later cut of the same trials does. Returns whether they did. */
  useDataset(dataset) {
    const { form } = this;
    const hasColumns = ["outcome", "trial", "arm"].every((part) => findColumn(dataset, form.request[part].column));
    // AVAL may be a time where it was a score.
    const stays = hasColumns && hasEventTimes(dataset) === hasEventTimes(this.#chosenFor ?? dataset);
    if (dataset && !stays) form.reset(dataset);
    form.dataset = dataset;
    this.refuse([]);
    form.update();
    if (stays) this.#doubtWhatDiffers(dataset);
    if (dataset) this.#chosenFor = dataset;
    this.changed();
    return stays;
  }

  #doubtWhatDiffers(dataset) {
    const { form } = this;
    const visitsIn = (data) => {
      const column = findColumn(data, form.request.visits?.column);
      return column && levelsIn(column)?.map(({ value }) => value);
    };
    // A later cut may have a later visit, and the estimate is of the last that is listed.
    if (!same(visitsIn(dataset), visitsIn(this.#chosenFor))) {
      const order = form.all.find(({ pointer }) => pointer === "/visits/order");
      order.write(order.guess((pointer) => valueAt(form.request, pointer), dataset) ?? order.read());
      form.doubt([order]);
    }
    if (!same(namesIn(dataset), namesIn(this.#chosenFor))) form.doubt(this.question);
  }

  /** Show the request of an earlier job, with the folds open that hold any of its options. */
  open({ dataset: id, ...request }, dataset) {
    this.form.write(request, { ...dataset, id });
    this.#keptProblems = [];
    this.#chosenFor = dataset;
    this.changed();
    for (const { node, changed } of this.folds) node.open = changed.textContent !== "";
  }

  /** Whether any guess is still open. If so, the focus goes to their list. */
  askAboutGuesses() {
    if (this.form.guesses.length) reveal(byId("guesses"));
    return this.form.guesses.length > 0;
  }

  /** Returns the errors that have no place in the form. */
  refuse(errors) {
    const isKept = ({ pointer = "" }) => this.form.keptInForce.some(([kept]) => within(pointer, kept));
    this.#keptProblems = errors.filter(isKept);
    this.#drawKept();
    if (this.#keptProblems.length) reveal(byId("kept").querySelector("li:has(.problem)"));
    return this.form.refuse(errors.filter((error) => !isKept(error)));
  }

  #draw() {
    const { active, guesses, dataset, request, keptInForce } = this.form;
    byId("analysis").hidden = !dataset;
    const isPlain = (pointer) =>
      [undefined, valueAt(DEFAULTS, pointer)].some((plain) => same(plain, valueAt(request, pointer)));
    const isSet = (option) => active.includes(option) && !isPlain(option.pointer);
    for (const { fields, changed } of this.folds) {
      const labels = fields.filter(isSet).map(({ label }) => label);
      say(changed, labels.join(" · "));
    }
    byId("guesses").hidden = !guesses.length;
    fill(
      byId("guess-list"),
      guesses.map((guess) => element("div", {}, element("dt", {}, guess.label), element("dd", {}, guess.inWords()))),
    );
    const notes = [
      guesses.length && `${counted(guesses.length, "guess", "guesses")} to check`,
      keptInForce.length && `${counted(keptInForce.length, "part")} kept from the earlier job`,
    ];
    say(byId("run-note"), notes.filter(Boolean).join(" · "));
    this.#drawKept();
    if (dataset) showCode(this.request, guesses.length > 0);
  }

  #drawKept() {
    const part = ([pointer, value]) => {
      const name = pointer.slice(1).replaceAll("/", ".");
      const remove = () => {
        this.form.kept.delete(pointer);
        this.form.update();
        this.changed();
        byId("run").focus();
      };
      return element(
        "li",
        { tabindex: -1 },
        element(
          "p",
          { class: "actions" },
          element("code", {}, name),
          button("Remove", remove, { class: "link", "aria-label": `Remove ${name}` }),
        ),
        element("pre", {}, JSON.stringify(value)),
        problemLines(this.#keptProblems.filter((error) => within(error.pointer, pointer))),
      );
    };
    byId("kept").hidden = !this.form.keptInForce.length;
    fill(byId("kept-parts"), this.form.keptInForce.map(part));
  }
}
