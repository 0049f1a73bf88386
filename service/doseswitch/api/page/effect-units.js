// The units in which an effect is shown. The API gives risks as proportions, and readers expect percentage points.

import { interval, number } from "./words.js";

const isRisk = ({ family, measure }) =>
  family === "binomial" || (family === "time_to_event" && measure !== "restricted_mean");

function unitName(outcome) {
  if (isRisk(outcome)) return "percentage points";
  // With a time at risk, the unit is that time's, and the effect is a rate.
  return outcome.exposure ? "" : (outcome.unit ?? "");
}

/** A proportion per hundred, as the report rounds it. A hundredth of a point means nothing, unless events are rare. */
function perHundred(value, scale) {
  if (value == null) return number(value);
  const size = 100 * Math.abs(scale || value);
  return number(100 * value, size < 10 ? 10 * size : size);
}

/** For a request's effects: the `name` of their unit, which may be empty, and `number` and `interval` in that unit. */
export function unitsOf({ outcome }) {
  const write = isRisk(outcome) ? perHundred : number;
  return { name: unitName(outcome), number: write, interval: (limits, scale) => interval(limits, scale, write) };
}
