// What is wrong with a plan, in the words of its form. Each problem is {pointer, detail}, and points at a field.

import { lowDoseSize } from "./plan-request.js";
import { valueAt, within } from "./pointers.js";
import { whole } from "./words.js";

const ARM_SIZE = { least: 10, most: 200_000, isWhole: true };
const MOST_SIZES = 30;

const isWithin = (value, { least, most, isWhole }) =>
  typeof value === "number" && value >= least && value <= most && (!isWhole || Number.isInteger(value));
const spelt = (limit) => String(limit).replace("-", "−");
const range = ({ least, most }) => `from ${spelt(least)} to ${spelt(most)}`;

function numberProblem({ pointer, limits }, plan) {
  const value = valueAt(plan, pointer);
  if (isWithin(value, limits)) return null;
  const how = typeof value === "string" ? " Use digits, with a point for decimals, and no unit." : "";
  return { pointer, detail: `Type a ${limits.isWhole ? "whole " : ""}number ${range(limits)}.${how}` };
}

function sizesProblem({ sizes = [] }) {
  const areUsable = sizes.length > 0 && sizes.length <= MOST_SIZES && sizes.every((size) => isWithin(size, ARM_SIZE));
  const detail = `Type up to ${MOST_SIZES} whole numbers ${range(ARM_SIZE)}, with spaces between them.`;
  return areUsable ? null : { pointer: "/sizes", detail };
}

function seedProblem({ seed = 0 }) {
  const detail = "Type a whole number that is not negative, or leave this blank.";
  return Number.isSafeInteger(seed) && seed >= 0 ? null : { pointer: "/seed", detail };
}

/** Between values that are each usable alone. */
function* clashes(plan) {
  const lowDoseSizes = plan.sizes.map((size) => lowDoseSize(size, plan.ratio));
  const unusable = lowDoseSizes.find((size) => !isWithin(size, ARM_SIZE));
  if (unusable) {
    const detail = `This gives a low-dose arm of ${whole(unusable)}, and an arm must have ${range(ARM_SIZE)} patients.`;
    yield { pointer: "/ratio", detail: `${detail} Change this, or the sizes to try.` };
  }
  const riskOnSwitching = plan.risk + plan.risk_difference;
  if (plan.family === "binomial" && (riskOnSwitching < 1 || riskOnSwitching > 99)) {
    const detail = `Switchers would then have a yes in ${spelt(Number(riskOnSwitching.toFixed(4)))}% of cases.`;
    yield { pointer: "/risk_difference", detail: `${detail} Choose an effect that keeps this from 1% to 99%.` };
  }
  const fromBaselineAlone = Number((plan.baseline_correlation ** 2).toFixed(8));
  if (plan.early_correlation < fromBaselineAlone) {
    const detail = `Baseline alone gives the two scores a correlation of ${fromBaselineAlone}.`;
    yield {
      pointer: "/early_correlation",
      detail: `${detail} Type at least that, or lower “Correlation with baseline”.`,
    };
  }
  if (plan.visits && plan.visits.switch_after >= plan.visits.count) {
    const detail = `A switch must come before the last visit. Type at most ${plan.visits.count - 1}, or add visits.`;
    yield { pointer: "/visits/switch_after", detail };
  }
}

/** Why this plan cannot be made into a request. `fields` are those in force. */
export function problemsOf(plan, fields) {
  const numberProblems = fields.filter(({ limits }) => limits).map((field) => numberProblem(field, plan));
  const alone = [sizesProblem(plan), ...numberProblems, seedProblem(plan)].filter(Boolean);
  return alone.length ? alone : [...clashes(plan)];
}

function tooMuchWork(detail) {
  const most = detail.match(/at most (\d+)/)?.[1];
  const cure = most ? `Type at most ${most}` : "Type a smaller number";
  return `That is more work than this service allows. ${cure}, or try fewer or smaller sizes.`;
}

// A place in the request, the field that decides it, and the words for a refusal there.
const REWORDINGS = [
  ["/replicates", "/runs", tooMuchWork],
  ["/design/arm_sizes", "/ratio", () => "The low-dose arm would be too large. Lower this, or the sizes to try."],
  ["/design/switching", "/switchers", () => "Next to nobody would switch. Raise this."],
  ["/design/visits/dropout", "/dropout", () => "Next to nobody would reach the last visit. Lower this."],
  ["/design/visits/responder", "/risk", () => "Next to everybody would have the same outcome. Move this towards 50."],
  ["/seed", "/seed", () => "This seed is too large. Type a smaller one, or leave this blank."],
  ["/name", "/name", () => "This name is too long, or has a character that cannot be printed. Change it."],
];

/** One of the service's errors as a problem of the form. One that concerns no field keeps its words, and has no pointer. */
export function reworded({ pointer = "", detail }) {
  const [, fieldPointer, reword] = REWORDINGS.find(([place]) => within(pointer, place)) ?? [];
  return fieldPointer ? { pointer: fieldPointer, detail: reword(detail) } : { detail };
}
