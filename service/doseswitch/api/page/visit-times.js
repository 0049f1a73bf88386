// When a visit took place, as far as its name tells.

// By a unit's first letter.
const DAYS_IN = { d: 1, w: 7, m: 30.4375, y: 365.25 };
const UNIT = "(?<unit>days?|d|weeks?|wks?|w|months?|mos?|m|years?|yrs?|y)";
// Week 4.1 is the usual name of an unscheduled visit after Week 4, but Month 1.5 is a time.
const COUNT = String.raw`(?<count>\d+(\.5)?)(?!\.?\d)`;
// What may stand before the time: the visit's number, or that it is the last, as in "EOT (Week 8)".
const NUMBER = String.raw`(visit|vis|v)?[\s_]*\d+`;
const LAST = "eot|eos|et|end of (treatment|study|trial)|early termination|final( visit)?|visit|treatment";
const START = String.raw`^((${NUMBER}|${LAST})[\s_/(:,.–-]+)*?`;
const TIMES = [String.raw`${UNIT}[\s_.]*${COUNT}`, String.raw`${COUNT}[\s_-]*${UNIT}(?![a-z])`].map(
  (time) => new RegExp(START + time, "i"),
);
// Such rows come before treatment, fall outside the schedule, or repeat another visit's value.
const NO_PLANNED_VISIT = /baseline|screen|run.?in|unsch|retest|repeat|[lbw]ocf|imputed|average/i;

/** Days from the start, for names such as "Week 8/EOT", "Wk 6" and "Visit 5 (Day 28)". Otherwise undefined. */
export function daysOf(name) {
  if (NO_PLANNED_VISIT.test(name)) return undefined;
  const time = TIMES.map((pattern) => pattern.exec(name)).find(Boolean)?.groups;
  return time && time.count * DAYS_IN[time.unit[0].toLowerCase()];
}
