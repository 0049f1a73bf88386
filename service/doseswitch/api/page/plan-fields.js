// The fields that describe a planned pair of trials. Their pointers are the form's own, and not those of a request.

import { numeral, numerals, options, select, typed } from "./controls.js";
import { field, option } from "./kinds.js";

const isBinary = (at) => at("/family") === "binomial";
const isContinuous = (at) => !isBinary(at);

/** A number that starts as `initial`, and must lie within `limits`: {least, most, isWhole}. */
function bounded(pointer, label, rules) {
  const control = numeral();
  // Some phones have no minus sign on their keypad for decimals.
  if (rules.limits.least < 0) control.node.inputMode = "text";
  return field(pointer, label, control, rules);
}

/** `overlapMeaning` is a node that stands in the hint of the overlap. */
export const trialFields = (overlapMeaning) => [
  field("/sizes", "Sizes of the flexible arm to try", numerals(), {
    initial: [100, 150, 200, 300, 400],
    width: "full",
    hint: "Patients randomised, with spaces between the sizes.",
  }),
  bounded("/ratio", "Low-dose patients for each flexible one", {
    initial: 1,
    limits: { least: 0.1, most: 10 },
    hint: "They are in the fixed-dose trial. 1 gives equal arms.",
  }),
  bounded("/dropout", "Dropout by the last visit (%)", {
    initial: 15,
    limits: { least: 0, most: 90 },
    hint: "In each arm.",
  }),
  bounded("/overlap", "Overlap of the trials' patients (%)", {
    initial: 80,
    limits: { least: 10, most: 100 },
    width: "full",
    hint: ["How much their distributions of baseline prognosis have in common. 100 means alike. ", overlapMeaning],
  }),
];

export const effectFields = () => [
  field("/family", "Kind of outcome", options({ gaussian: "Continuous", binomial: "Yes or no" })),
  bounded("/switchers", "Patients who switch (%)", {
    initial: 50,
    limits: { least: 1, most: 99 },
    hint: "Of the flexible arm, if nobody dropped out.",
  }),
  bounded("/effect", "Effect of switching", {
    initial: -6,
    limits: { least: -1e6, most: 1e6 },
    when: isContinuous,
    hint: "In those who switch, at the last visit. It is negative if a lower score is better.",
  }),
  bounded("/sd", "Standard deviation of the outcome", {
    initial: 10,
    limits: { least: 0.0001, most: 1e6 },
    when: isContinuous,
    hint: "At the last visit, on the low dose, in the units of the effect.",
  }),
  bounded("/risk", "Switchers with a yes, had they stayed (%)", {
    initial: 25,
    limits: { least: 1, most: 99 },
    when: isBinary,
    hint: "Such as their response rate on the low dose.",
  }),
  bounded("/risk_difference", "Effect of switching (percentage points)", {
    initial: 25,
    limits: { least: -98, most: 98 },
    when: isBinary,
    hint: "In those who switch. It is negative if a yes is bad.",
  }),
  bounded("/baseline_correlation", "Correlation with baseline", {
    initial: 0.4,
    limits: { least: 0, most: 0.95 },
    hint: "How well baseline prognosis predicts the last score.",
  }),
  bounded("/early_correlation", "Correlation with the early score", {
    initial: 0.6,
    limits: { least: 0, most: 0.95 },
    hint: "How well the score that decides the switch predicts the last one, on the low dose.",
  }),
];

export function analysisFields() {
  const visits = [
    bounded("/visits/count", "Visits after baseline", {
      initial: 4,
      limits: { least: 2, most: 12, isWhole: true },
    }),
    bounded("/visits/switch_after", "Patients switch after visit", {
      initial: 2,
      limits: { least: 1, most: 11, isWhole: true },
    }),
  ];
  const powers = [
    { value: 0.8, label: "80%" },
    { value: 0.9, label: "90%" },
  ];
  return [
    option("/visits", "The analysis uses the earlier visits too", visits, {
      hint: "This adds the early-adjusted and history-adjusted estimators. The simulation then takes minutes, not seconds.",
    }),
    field("/wanted_power", "Wanted power", select(powers)),
    bounded("/alpha", "Significance level (%)", {
      initial: 5,
      limits: { least: 0.01, most: 40 },
      hint: "Two-sided.",
    }),
    bounded("/runs", "Simulated trials at each size", {
      initial: 1000,
      limits: { least: 20, most: 1_000_000, isWhole: true },
      hint: "1000 give a power to within about 3 percentage points.",
    }),
    field("/seed", "Seed", numeral("Drawn for you"), { initial: 1, hint: "The same seed gives the same figures." }),
    field("/name", "Name of this plan", typed({ placeholder: "By default, its main figures" }), { width: "full" }),
  ];
}
