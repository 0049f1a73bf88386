// The form that describes a planned pair of trials. What it holds outlives a reload.

import { showCode } from "./code-view.js";
import { byId, element, fill, say } from "./dom.js";
import { readDraft, saveDraft } from "./drafts.js";
import { fieldGrid } from "./field.js";
import { Form } from "./form.js";
import { analysisFields, effectFields, trialFields } from "./plan-fields.js";
import { problemsOf } from "./plan-problems.js";
import { baselineGap, simulationRequest } from "./plan-request.js";

const DRAFT = "plan";

function card(title, fields) {
  const heading = element("h2", { class: "step" }, title);
  return element("section", { class: "card", "aria-label": title }, heading, fieldGrid(fields));
}

function overlapInWords(overlap) {
  const gap = baselineGap(overlap);
  // The effective sample size under the weights that move one normal curve onto another.
  const worth = Math.round(100 * Math.exp(-(gap ** 2)));
  const count = worth ? `about ${worth}` : "less than 1";
  return `At ${overlap}, their means are ${gap.toFixed(2)} standard deviations apart, and 100 low-dose patients count for ${count}.`;
}

/** The whole form. `onChange` is called whenever its plan may have changed. */
export class PlanForm {
  #form;
  #onChange;
  #overlapMeaning = element("span");

  constructor(onChange) {
    const cards = {
      "The two trials": trialFields(this.#overlapMeaning),
      "The outcome and the effect": effectFields(),
      "The analysis": analysisFields(),
    };
    fill(
      byId("fields"),
      Object.entries(cards).map(([title, fields]) => card(title, fields)),
    );
    this.#onChange = onChange;
    this.#form = new Form(Object.values(cards).flat(), () => this.#changed());
    const draft = readDraft(DRAFT);
    if (!draft || !this.#form.restore(draft)) this.#writeDefaults();
    this.#draw();
  }

  /** What the fields in force hold, by their pointers. */
  get plan() {
    return this.#form.request;
  }

  /** Why the plan cannot be sent. */
  get problems() {
    return problemsOf(this.plan, this.#form.active);
  }

  snapshot() {
    return this.#form.snapshot();
  }

  restore(snapshot) {
    this.#form.restore(snapshot);
    this.#changed();
  }

  reset() {
    this.#writeDefaults();
    this.#changed();
  }

  /** Put each problem beside its field. Returns those that have no field. */
  refuse(problems) {
    return this.#form.refuse(problems);
  }

  #writeDefaults() {
    for (const field of this.#form.all) field.write(field.initial);
    this.#form.update();
  }

  #changed() {
    saveDraft(DRAFT, this.snapshot());
    this.#draw();
    this.#onChange();
  }

  #draw() {
    const { problems, plan } = this;
    const hasOverlap = !problems.some(({ pointer }) => pointer === "/overlap");
    say(this.#overlapMeaning, hasOverlap ? overlapInWords(plan.overlap) : "");
    byId("snippets").hidden = problems.length > 0;
    byId("no-request").hidden = !problems.length;
    if (!problems.length) showCode(simulationRequest(plan), false, "simulations");
  }
}
