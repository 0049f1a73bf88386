// A simulation that has succeeded: the size that is needed, the power curve, and what was simulated.

import { element, hint, table } from "./dom.js";
import { downloads, plot } from "./linked.js";
import { sizeForPower } from "./plan-sizes.js";
import { confidence, counted, ESTIMATORS, number, percent, whole } from "./words.js";

const USUAL_POWERS = [0.8, 0.9];
// Coverage is called low once it is this far under its level, beyond the Monte Carlo error.
const COVERAGE_SLACK = 0.02;
const SERIOUS_FAILED_SHARE = 0.01;

const estimatorsOf = (result) => Object.keys(result.estimators);
const hasEffect = (result) => result.truth !== 0;
const sizesOf = (points) => points.map((point) => whole(point.arm_sizes.flexible)).join(", ");

function trueEffect({ truth, design }) {
  if (design.visits.responder) return `${number(100 * truth, 10)} percentage points`;
  return String(Number(truth.toPrecision(6))).replace("-", "−");
}

function answer(result) {
  const { points, wanted_power: wanted, smallest_arm_size: smallest } = result.power_curve;
  if (!hasEffect(result)) {
    return element("p", {}, "With no effect to find, each “power” below is the rate of false positives.");
  }
  const [first] = estimatorsOf(result);
  const point = points.find(({ arm_sizes }) => arm_sizes.flexible === smallest) ?? points.at(-1);
  const { flexible, low_dose: lowDose } = point.arm_sizes;
  const found =
    `With ${whole(flexible)} flexible and ${whole(lowDose)} low-dose patients, ` +
    `the ${ESTIMATORS[first].toLowerCase()} estimator has a power of ${percent(point.estimators[first].power)}.`;
  const figure = smallest ? whole(smallest) : `Over ${whole(flexible)}`;
  const verdict = smallest
    ? `That is the smallest size tried that reaches ${confidence(wanted)}.`
    : `No size tried reaches ${confidence(wanted)}, so try larger ones.`;
  return [
    element("p", {}, element("b", {}, figure), " ", element("span", {}, "patients in the flexible arm")),
    element("p", {}, `${found} ${verdict}`),
  ];
}

/** A line for each estimator that has a fault at some size. `hasFault` sees its figures at one size. */
function faultLines(result, hasFault, describe) {
  return estimatorsOf(result).map((estimator) => {
    const points = result.power_curve.points.filter((point) => hasFault(point.estimators[estimator]));
    const sizes = `${points.length === 1 ? "size" : "sizes"} ${sizesOf(points)}`;
    return (
      points.length > 0 && element("p", { class: "warning" }, `${ESTIMATORS[estimator]}, at ${sizes}: ${describe}`)
    );
  });
}

function doubts(result) {
  const { level } = result.design.inference;
  const coversTooRarely = ({ coverage, succeeded }) => {
    const errorAtLevel = Math.sqrt((level * (1 - level)) / succeeded);
    return coverage.hc3 !== null && coverage.hc3 < level - COVERAGE_SLACK - 3 * errorAtLevel;
  };
  const failsOften = ({ succeeded }) => 1 - succeeded / result.replicates > SERIOUS_FAILED_SHARE;
  return [
    faultLines(result, coversTooRarely, "its interval misses the true effect too often, so do not trust its power."),
    faultLines(result, failsOften, "some simulated trials gave no estimate. They count as showing no effect."),
    Object.entries(result.unavailable).map(([estimator, { detail }]) =>
      element("p", { class: "notice" }, `${ESTIMATORS[estimator]} was left out. ${detail}`),
    ),
  ];
}

function neededSizes(result) {
  const row = (estimator) => [
    ESTIMATORS[estimator],
    ...USUAL_POWERS.map((power) => sizeForPower(result.power_curve.points, estimator, power, result.replicates)),
  ];
  const head = ["Estimator", ...USUAL_POWERS.map((power) => `For ${confidence(power)} power`)];
  return [
    table("Patients needed in the flexible arm", head, estimatorsOf(result).map(row)),
    hint("Read from the curve, between the sizes tried. Try sizes near one of these before you settle on it."),
  ];
}

/** A row for each size and a column for each estimator. `pick` takes a share from its figures, or from their errors. */
function bySize(result, caption, pick) {
  function cell(figures) {
    const error = pick(figures.monte_carlo_error);
    return [percent(pick(figures)), error !== null && element("small", {}, `± ${(100 * error).toFixed(1)}`)];
  }
  const row = ({ arm_sizes: sizes, estimators }) => [
    `${whole(sizes.flexible)} + ${whole(sizes.low_dose)}`,
    ...Object.values(estimators).map(cell),
  ];
  // Five columns fit a phone only if the longest name can break.
  const nameOf = (estimator) => ESTIMATORS[estimator].replace("Semiparametric", "Semi\u00adpara\u00admetric");
  const head = ["Flexible + low dose", ...estimatorsOf(result).map(nameOf)];
  return table(caption, head, result.power_curve.points.map(row));
}

function whatWasSimulated(result) {
  const worth = result.weights?.effective_sample_size.median;
  const rows = [
    ["True effect in those who switch", trueEffect(result)],
    ["Patients who switch", percent(result.switch_probability)],
    worth && [
      `What ${whole(result.arm_sizes.low_dose)} low-dose patients count for, after dropout and weighting`,
      whole(Math.round(worth)),
    ],
    ["Seed", String(result.provenance.seeds.simulation)],
  ];
  return table("What was simulated", ["Quantity", "Value"], rows.filter(Boolean));
}

/** The nodes that show a plan's result. Its plot lasts until `signal` is aborted. */
export function planResult(job, signal) {
  const { result, links } = job;
  const level = confidence(result.design.inference.level);
  return [
    doubts(result),
    element("div", { class: "answer" }, answer(result)),
    downloads(job),
    plot("power", links.plots.power.svg, signal),
    hint("Where two estimators have the same power, one line hides the other."),
    hasEffect(result) && neededSizes(result),
    bySize(result, "Power", (figures) => figures.power),
    hint(`± is the Monte Carlo standard error, from ${counted(result.replicates, "simulated trial")} at each size.`),
    whatWasSimulated(result),
    element(
      "details",
      {},
      element("summary", {}, `How often the ${level} interval holds the true effect`),
      bySize(result, "Coverage", (figures) => figures.coverage.hc3),
    ),
  ];
}
