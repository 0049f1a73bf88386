// Cures that need a column which the message does not name, or a figure from the dataset's profile.

import { levelsIn } from "./choices.js";
import { asTerm, spells } from "./formula-text.js";
import * as guess from "./guesses.js";

const VISIT_NAME = /visit|tpt|time.?point|^(vis|week|day|month|time|period|occasion|wave)(_?(n|no|num))?$/i;
// As SAS, R, Stata, SPSS and ADaM name it. IMP alone is also the investigational medicinal product.
const COPY_NAME = /^(\.imp|_?imputation_?(id|no|nr|num|number)?|imp_?(id|no|nr|num|number)|_mi_m|_mj)$/i;
const MOST_DIGITS = 6;

function asVisits(dataset) {
  const mayBeVisit = (column) => VISIT_NAME.test(column.name) && levelsIn(column)?.length !== 1;
  if (!dataset.columns.some(mayBeVisit)) return [];
  return { label: "Take each row as a visit", apply: (request) => (request.visits ??= {}) };
}

/** Copies that stand in the file take the place of any that the service was to make. */
export function poolingCopies(name) {
  function apply(request) {
    request.imputation = { column: name };
    if (request.missing?.covariates === "impute") request.missing.covariates = "refuse";
  }
  return { label: `Pool the copies of ${name}`, apply };
}

function asCopies(dataset) {
  const columns = dataset.columns.filter(({ name }) => COPY_NAME.test(name));
  return columns.map(({ name }) => poolingCopies(name));
}

function namingPatients(dataset) {
  const name = guess.patient(null, dataset);
  return name ? { label: `Use ${name} as the patient id`, apply: (request) => (request.patient_id = name) } : [];
}

/** The mean, to the fewest digits from two that leave patients on both sides. */
function roundMean({ min, max, mean }) {
  for (let digits = 2; digits <= MOST_DIGITS; digits += 1) {
    const rounded = Number(mean.toPrecision(digits));
    if (rounded > min && rounded < max) return rounded;
  }
  return mean;
}

function splitting(dataset, term) {
  const column = dataset.columns.find(({ name }) => spells(term, name));
  if (typeof column?.mean !== "number") return [];
  const limit = roundMean(column);
  const split = (text) => (spells(text.trim(), column.name) ? `I(${asTerm(column.name)} >= ${limit})` : text);
  const apply = (request) => (request.subgroups &&= request.subgroups.map(split));
  return { label: `Split ${column.name} at ${limit}, near its mean`, apply };
}

/** Each is [what a message says, what makes its cures from the dataset and the pattern's groups]. */
const ADVICE = [
  [/name the column that numbers them in imputation\.column/, asCopies],
  [/(?:or use|needs) `visits`/, asVisits],
  [/needs `?patient_id/, namingPatients],
  [/^(.+) is a measurement, not groups\./, splitting],
];

export function columnCures(detail, dataset) {
  if (!dataset) return [];
  return ADVICE.flatMap(([pattern, makeCures]) => {
    const match = pattern.exec(detail);
    return match ? makeCures(dataset, ...match.slice(1)) : [];
  });
}
