// The form of an analysis: its cards and folds, the guesses to confirm, and the kept parts of an earlier job.

import { findColumn, levelsIn } from "./choices.js";
import { showCode } from "./code-view.js";
import { typed } from "./controls.js";
import { button, byId, element, fill, hint, reveal, say } from "./dom.js";
import { fieldGrid, problemLines } from "./field.js";
import { Form } from "./form.js";
import { hasEventTimes } from "./guesses.js";
import { field } from "./kinds.js";
import { modelFields } from "./model-fields.js";
import { OPTION_GROUPS } from "./option-fields.js";
import { same, valueAt, within } from "./pointers.js";
import { questionFields } from "./question-fields.js";
import { wordRefusals } from "./refusals.js";
import { asRequest, asShared, sharedPointer, spreadOut } from "./shared-models.js";
import { counted, PAPERS_ESTIMATORS } from "./words.js";

/** Whether two datasets hold different parameters, so that a horizon, a unit or a label of one is wrong for the other. */
function isOtherOutcome(...datasets) {
  return ["PARAMCD", "PARAM", "AVALU"].some((name) => {
    const [levels, otherLevels] = datasets.map((dataset) => findColumn(dataset, name)?.levels);
    return levels && otherLevels && !same(levels, otherLevels);
  });
}

// What the service takes when nothing is said. A fold that holds anything else says so.
const DEFAULTS = {
  missing: { outcome: "refuse", covariates: "refuse" },
  estimators: PAPERS_ESTIMATORS,
  weights: { method: "logistic" },
  inference: { level: 0.95, variance: "hc3" },
  verify: false,
};

const namesIn = (dataset) => dataset.columns.map(({ name }) => name);
const card = (title, ...content) =>
  element("section", { class: "card", "aria-label": title }, element("h2", { class: "step" }, title), content);

function fold(title, fields) {
  const changed = element("span", { class: "changed" });
  const summary = element("summary", {}, title, " ", changed);
  return { fields, changed, node: element("details", {}, summary, fieldGrid(fields)) };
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
    this.folds = Object.entries(OPTION_GROUPS).map(([title, makeFields]) => fold(title, makeFields()));
    fill(
      byId("fields"),
      card("Question", fieldGrid(question)),
      card(
        "Models",
        hint("Use baseline covariates only, and choose them before you see the answer. Type 1 for none."),
        fieldGrid(models),
      ),
      card(
        "Options",
        fieldGrid([name]),
        this.folds.map(({ node }) => node),
      ),
    );
    this.changed = () => {
      this.#draw();
      onChange();
    };
    // Before the form hears of it, since the form then forgets the shared choice.
    models[0].box.addEventListener("input", () => this.#handOnSharedChoice(models[0]));
    this.form = new Form([name, ...question, ...models, ...this.folds.flatMap(({ fields }) => fields)], this.changed);
    byId("confirm-guesses").addEventListener("click", () => {
      for (const guess of this.form.guesses) guess.settle();
      this.changed();
      byId("run").focus();
    });
  }

  /** Null while there is no dataset. */
  get request() {
    return this.form.dataset && { dataset: this.form.dataset.id, ...asRequest(this.form.request) };
  }

  /** The choices stay if the new data has their columns, as a later cut of the same trials does. Returns whether they did. */
  useDataset(dataset) {
    const { form } = this;
    const hasColumns = ["outcome", "trial", "arm"].every((part) => findColumn(dataset, form.request[part].column));
    // AVAL may be a time where it was a score.
    const earlier = this.#chosenFor ?? dataset;
    const stays = hasColumns && hasEventTimes(dataset) === hasEventTimes(earlier) && !isOtherOutcome(dataset, earlier);
    if (dataset && !stays) form.reset(dataset);
    form.dataset = dataset;
    this.refuse([]);
    form.update();
    if (stays) this.#doubtWhatDiffers(dataset);
    if (dataset) this.#chosenFor = dataset;
    this.changed();
    return stays;
  }

  /** Models that are now set one by one start as the shared choice left them. */
  #handOnSharedChoice(choice) {
    const { request } = this.form;
    if (!request.shared || choice.read() !== undefined) return;
    const { shared, ...rest } = request;
    this.form.amend({ ...rest, models: { ...spreadOut(shared), ...request.models } });
  }

  /** Change the fields as a cure says, and go to the first of them. */
  apply(cure) {
    const request = structuredClone(asRequest(this.form.request));
    cure.apply(request);
    const changed = this.form.amend(this.form.request.shared ? asShared(request) : request);
    this.refuse([]);
    this.changed();
    // A field that only holds others changes whenever they do.
    const innermost = changed.find(({ children }) => !children.some((child) => changed.includes(child)));
    if (innermost) innermost.focus();
    else byId("run").focus();
  }

  /** Go back to what `form.snapshot()` gave for this dataset. */
  restore(snapshot, dataset) {
    this.form.reset(dataset);
    this.form.restore(snapshot);
    // With no dataset, the next one differs from that of the choices, which then become guesses again.
    this.#show(dataset ?? { columns: [] });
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
    this.form.write(asShared(request), { ...dataset, id });
    this.#show(dataset);
  }

  #show(dataset) {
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

  /** Put the service's errors beside their fields, in the page's words. Returns those that have no place there. */
  refuse(given) {
    const errors = wordRefusals(given, this.request, this.form.dataset, this.form.request.shared && sharedPointer);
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
