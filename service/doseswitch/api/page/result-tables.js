// A result's figures, as tables. The report has the rest.

import { element, hint, table } from "./dom.js";
import { inPageWords } from "./page-words.js";
import { warningLine } from "./trust-view.js";
import { confidence, counted, ESTIMATORS, leftOutInWords, MODELS, number, percent, pValue, whole } from "./words.js";

const SYMBOLS = { target_outcome: "h", source_outcome: "m", selection: "π" };

const inUnits = (caption, units) => (units.name ? `${caption} (${units.name})` : caption);

/**
 * Rows are [label, figure]. A figure has an `estimate` or an `error`, and may have `warnings` of its own.
 * The last argument is the first estimate, by which all are rounded, with the `units` of all.
 */
function effects(caption, head, rows, { ci: { level }, std_error: scale, units }) {
  const { number, interval } = units;
  function cells({ estimate, std_error, ci, fieller, p_value, error, warnings = [] }) {
    if (error) return [inPageWords(error.detail)];
    // That warning sends the reader to this interval.
    const other =
      fieller &&
      warnings.some(({ code }) => code === "few_switchers") &&
      element("small", {}, `Fieller: ${interval(fieller, scale)}`);
    return [number(estimate, scale), number(std_error), [interval(ci, scale), other], pValue(p_value)];
  }
  return [
    table(
      inUnits(caption, units),
      [head, "Estimate", "Std. error", `${confidence(level)} interval`, "p"],
      rows.map(([label, figure]) => [label, ...cells(figure)]),
    ),
    rows.map(([label, { warnings = [] }]) => warnings.map((warning) => warningLine(warning, { where: label }))),
  ];
}

function bootstraps(estimates, units) {
  const { number, interval } = units;
  const row = ([label, { bootstrap, std_error: scale }]) => [
    label,
    number(bootstrap.std_error),
    interval(bootstrap.percentile, scale),
    interval(bootstrap.bca, scale),
    whole(bootstrap.replicates - bootstrap.succeeded),
  ];
  const { replicates, seed } = estimates[0][1].bootstrap;
  const caption = `Bootstrap of ${counted(replicates, "replicate")}, seed ${seed}`;
  return table(
    inUnits(caption, units),
    ["Estimator", "Std. error", "Percentile", "BCa", "Failed"],
    estimates.filter(([, estimate]) => estimate.bootstrap).map(row),
  );
}

/** The table of the estimators, its notes, and the table of any bootstrap. */
export function estimateTables(request, result, first) {
  // The service adds the doubly robust estimate beside the adjusted ones.
  const names = new Set([...request.estimators, ...Object.keys(result.estimates)]);
  const named = [...names].map((name) => [
    ESTIMATORS[name],
    result.estimates[name] ?? { error: result.unavailable[name] },
  ]);
  return [
    effects("Estimates", "Estimator", named, first),
    first.fieller &&
      hint(
        `Fieller's interval, which allows for a small share of switchers, is ${first.units.interval(first.fieller, first.std_error)}.`,
      ),
    first.variance_method === "cluster" &&
      hint(`Errors and intervals are the jackknife's, over the clusters of ${request.inference.cluster}.`),
    first.bootstrap && bootstraps(named, first.units),
  ];
}

/** Only those who have an outcome have a weight. */
function sourceArmInWords(size, weights) {
  const start = `The source arm has ${whole(size)}`;
  if (!weights) return `${start}.`;
  const weighted = weights.histogram.counts.reduce((sum, patients) => sum + patients, 0);
  const worth = `worth ${number(weights.effective_sample_size)} once weighted`;
  return weighted === size ? `${start}, ${worth}.` : `${start}. The ${whole(weighted)} with an outcome are ${worth}.`;
}

/** How many patients the two arms have, and who was left out. */
export function countLines(request, { diagnostics: { counts, weights } }) {
  const switched = counts.switchers === null ? "" : `, of whom ${whole(counts.switchers)} were seen to switch`;
  const targetArm = `The target arm has ${counted(counts.target_arm, "patient")}${switched}.`;
  return [
    hint(`${targetArm} ${sourceArmInWords(counts.source_arm, weights)}`),
    counts.left_out.map((leftOut) => hint(leftOutInWords(leftOut, request))),
  ];
}

function visitRow({ visit, effect, early_check: check, error, warnings }) {
  return [check ? `${visit}: early check, whole arm` : String(visit), { ...(effect ?? check), error, warnings }];
}

export const visitTable = (visits, first) =>
  visits.length > 0 && effects("By visit", "Visit", visits.map(visitRow), first);

export const subgroupTable = ({ by, levels, heterogeneity, warnings }, first) => [
  effects(
    `Subgroups of ${by}`,
    "Level",
    levels.map((subgroup) => [subgroup.level, subgroup]),
    first,
  ),
  heterogeneity && hint(`The p-value for a difference between these levels is ${pValue(heterogeneity.p_value)}.`),
  warnings.map((warning) => warningLine(warning, { where: by })),
];

export const sourceTable = ({ trials, heterogeneity }, first) => [
  effects(
    "From each source trial",
    "Trial",
    trials.map((source) => [String(source.trial), source]),
    first,
  ),
  heterogeneity && hint(`The p-value for a difference between these trials is ${pValue(heterogeneity.p_value)}.`),
];

/** Folded away, since the forest plot has the cells too; unless one has something to say. */
export function gridTable(cells, first) {
  const varied = Object.entries(SYMBOLS).filter(([name]) => cells.some((cell) => cell[name] !== cells[0][name]));
  const label = (cell) =>
    [cell.primary && "Primary", ...varied.map(([name, symbol]) => `${symbol}: ${cell[name]}`)]
      .filter(Boolean)
      .join("; ");
  const open = cells.some(({ error, warnings }) => error || warnings.length);
  const figures = effects(
    "Model grid",
    "Models",
    cells.map((cell) => [label(cell), cell]),
    first,
  );
  return element("details", { open }, element("summary", {}, "The model grid's figures"), figures);
}

export const placeboTable = ({ gap, anchored, warnings }, first) => [
  effects(
    "Placebo check",
    "Figure",
    [
      ["Gap between the placebo arms", gap],
      ["Effect, anchored on that gap", anchored],
    ],
    first,
  ),
  warnings.map((warning) => warningLine(warning, { where: "placebo check" })),
];

const titled = (title, text) => [element("h3", {}, title), element("p", {}, text)];

export const tippingLines = ({ null_compatible_shifts: shifts }, { units }) =>
  titled(
    "Tipping point",
    `${inUnits(`The effect is not significant if the transported figure needs a shift of ${units.interval(shifts)}`, units)}.`,
  );

export const omittedLines = ({ robustness_value: ofEstimate, interval_robustness_value: ofInterval }) =>
  titled(
    "Omitted covariate",
    `The robustness value is ${percent(ofEstimate)} for the estimate, and ${percent(ofInterval)} for its interval.`,
  );

function flexibleNote(groups) {
  if (!groups.length) return null;
  const spent = groups.reduce((total, group) => total + group.effective_df, 0);
  return element("small", {}, `Flexible: its curves and products spent ${spent.toFixed(1)} degrees of freedom`);
}

/** Each working model's formula, as it was fitted. */
export function modelTable({ models }) {
  const row = ([name, title]) => [
    title,
    [
      element("code", {}, models[name].formula),
      models[name].search && element("small", {}, "Chosen by the search"),
      flexibleNote(models[name].flexible ?? []),
    ],
  ];
  return table(
    "Models as fitted",
    ["Model of", "Formula"],
    Object.entries(MODELS)
      .filter(([name]) => models[name])
      .map(row),
    "prose",
  );
}
