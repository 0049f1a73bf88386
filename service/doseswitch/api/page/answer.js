// The answer in a sentence. It says higher or lower, never better or worse: the outcome's direction is not known here.

import { confidence, interval, number } from "./words.js";

function measure({ outcome }, name) {
  if (outcome.family === "time_to_event") {
    const start =
      outcome.measure === "restricted_mean" ? "the mean time free of the event up to" : "the risk of an event by";
    return `${start} ${name(outcome.column)} = ${outcome.horizon}`;
  }
  if (outcome.family === "binomial") return `the probability of ${name(outcome.column)} = ${outcome.event ?? 1}`;
  return outcome.exposure
    ? `the rate of ${name(outcome.column)} per unit of ${name(outcome.exposure)}`
    : `mean ${name(outcome.column)}`;
}

/** The primary estimate as text: the `figure`, its interval as `limits`, and a `sentence`. */
export function answer(request, result) {
  const { estimate, std_error: scale, ci } = result.estimates[request.estimators[0]];
  const name = (column) => (Object.hasOwn(result.labels, column) ? result.labels[column] : column);
  // A bare code means nothing without its column.
  const level = (column, value) => (/\p{L}.*\p{L}/u.test(value) ? value : `${name(column)} = ${value}`);
  const levels = (column, listed) => [listed].flat().map((value) => level(column, value)).join(" or ");
  const arm = (side) => {
    const armName = levels(request.arm.column, request.arm[side]);
    const armsShareName = String(request.arm.target) === String(request.arm.source);
    return armsShareName ? `${armName} in ${levels(request.trial.column, request.trial[side])}` : armName;
  };
  const when = request.visits ? ` at ${level(request.visits.column, request.visits.order.at(-1))}` : "";
  const measured = `${measure(request, name)}${when}`;
  const difference = `an estimated ${number(Math.abs(estimate), scale)} ${estimate < 0 ? "lower" : "higher"}`;
  // With no switch flag, both means are of the whole target trial, and not of the patients of one arm.
  const sentence = request.switched
    ? `In the patients on ${arm("target")} who switched, ${measured} was ${difference} ` +
      `than it would have been had they stayed on ${arm("source")}.`
    : `In the patients of the target trial, ${measured} would be ${difference} ` +
      `on ${arm("target")} than on ${arm("source")}.`;
  return {
    figure: number(estimate, scale),
    limits: `${confidence(ci.level)} confidence interval ${interval(ci, scale)}`,
    sentence,
  };
}
