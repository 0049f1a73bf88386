// The units in which an effect is shown. The API gives risks as proportions, and readers expect percentage points.

import { interval, number } from "./words.js";

const isRisk = ({ family, measure }) =>
  family === "binomial" || (family === "time_to_event" && measure !== "restricted_mean");

function unitName(outcome) {
  if (isRisk(outcome)) return "percentage points";
  if (outcome.family !== "poisson") return outcome.unit ?? "";
  return outcome.unit ? `per unit of exposure (${outcome.unit})` : "";
}

/** For a request's effects: the `name` of their unit, which may be empty, and `number` and `interval` in that unit. */
export function unitsOf({ outcome }) {
  const factor = isRisk(outcome) ? 100 : 1;
  const scaled = (value) => (value == null ? value : value * factor);
  const scaledLimits = (limits) =>
    limits && {
      ...limits,
      lower: scaled(limits.lower),
      upper: scaled(limits.upper),
      excluded: scaledLimits(limits.excluded),
    };
  return {
    name: unitName(outcome),
    number: (value, scale) => number(scaled(value), scaled(scale)),
    interval: (limits, scale) => interval(scaledLimits(limits), scaled(scale)),
  };
}
