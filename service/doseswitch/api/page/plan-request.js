// What a planner typed, as a request for a simulation. The screen's list of assumptions describes this model.
//
// In the flexible-dose trial, BASELINE is standard normal, and a score on the low dose has the mean 0 at every visit.

import { density, FAR, quantile, shareBelow, solve } from "./normal.js";
import { ESTIMATORS, PAPERS_ESTIMATORS } from "./words.js";

// Switching needs an early score, even where the analysis does not see it.
const EARLY_AND_LAST = { count: 2, switch_after: 1 };
const INTEGRATION_POINTS = 400;

const rounded = (value) => Number(value.toFixed(8));
const shortened = (value) => Number(value.toPrecision(7));

/** How many standard deviations apart two normal curves are, if they have this percentage of their area in common. */
export const baselineGap = (overlap) => rounded(-2 * quantile(overlap / 200));

/** The low-dose arm that goes with a flexible arm of this size. */
export const lowDoseSize = (flexible, ratio) => Math.ceil(rounded(flexible * ratio));

/** 1 if a higher score is better, and −1 if a lower one is. Switching is taken to help. */
const betterSide = (plan) => ((plan.effect ?? plan.risk_difference) < 0 ? -1 : 1);

/** The threshold that this share of the switchers pass on the low dose, for scores with a standard deviation of 1. */
function thresholdPassedBy(share, plan) {
  const correlation = plan.early_correlation;
  const spreadGivenEarly = Math.sqrt(1 - correlation ** 2);
  // The switchers' early scores, counted towards the better side, at the middles of equal steps.
  const step = (quantile(plan.switchers / 100) + FAR) / INTEGRATION_POINTS;
  const earlyScores = Array.from({ length: INTEGRATION_POINTS }, (_, place) => -FAR + (place + 0.5) * step);
  const integral = (of) => earlyScores.reduce((sum, early) => sum + density(early) * of(early), 0);
  const allSwitchers = integral(() => 1);
  const meanGiven = (early) => betterSide(plan) * correlation * early;
  const shareFailing = (threshold) =>
    integral((early) => shareBelow((threshold - meanGiven(early)) / spreadGivenEarly)) / allSwitchers;
  return solve(shareFailing, 1 - share);
}

/** The score's standard deviation, how far a switch moves it, and for a binary outcome the condition for a yes. */
function scoreOf(plan) {
  if (plan.family === "gaussian") return { sd: plan.sd, shift: plan.effect };
  const threshold = thresholdPassedBy(plan.risk / 100, plan);
  const easedThreshold = thresholdPassedBy((plan.risk + plan.risk_difference) / 100, plan);
  return { sd: 1, shift: rounded(threshold - easedThreshold), responder: `SCORE > ${rounded(threshold)}` };
}

function switchingRule(plan, sd, visit) {
  const side = betterSide(plan);
  const cutOff = shortened(side * sd * rounded(quantile(plan.switchers / 100)));
  return `(VISIT == ${visit}) & (PREVIOUS ${side > 0 ? "<" : ">"} ${cutOff})`;
}

function designOf(plan) {
  const { count, switch_after } = plan.visits ?? EARLY_AND_LAST;
  const visitsOnHighDose = count - switch_after;
  const { sd, shift, responder } = scoreOf(plan);
  const fromBaseline = `${shortened(sd * plan.baseline_correlation)} * BASELINE`;
  const explainedShare = plan.baseline_correlation ** 2;
  const residualCorrelation = rounded(plan.early_correlation - explainedShare) / (1 - explainedShare);
  // Nobody leaves before the first visit.
  const leavingEachVisit = 1 - (1 - plan.dropout / 100) ** (1 / (count - 1));
  const largest = Math.max(...plan.sizes);
  const baseline = (mean) => [{ distribution: "normal", name: "BASELINE", mean, sd: 1 }];
  return {
    arm_sizes: { flexible: largest, low_dose: lowDoseSize(largest, plan.ratio) },
    covariates: baseline(0),
    // On the side away from the switchers, which is the harder one for the history-adjusted estimator.
    source_covariates: baseline(betterSide(plan) * baselineGap(plan.overlap)),
    outcome: {
      // A mean that names VISIT holds at each visit. Any other would be reached only at the last.
      low_dose: `${fromBaseline} + 0 * VISIT`,
      switched: `${shift} * (VISIT - ${switch_after}) / ${visitsOnHighDose} + ${fromBaseline}`,
      sd: shortened(sd * Math.sqrt(1 - explainedShare)),
    },
    switching: { rule: switchingRule(plan, sd, switch_after + 1) },
    visits: {
      count,
      switch_after,
      correlation: shortened(residualCorrelation ** (1 / visitsOnHighDose)),
      dropout: shortened(leavingEachVisit),
      ...(responder && { responder }),
    },
    models: { target_outcome: "BASELINE", source_outcome: "BASELINE", selection: "BASELINE" },
    estimators: plan.visits ? Object.keys(ESTIMATORS) : PAPERS_ESTIMATORS,
    inference: { level: rounded(1 - plan.alpha / 100) },
    missing: { outcome: plan.visits ? "sequential" : "drop" },
  };
}

/** A report shows the design, in which these figures are hard to see. So they make its title. */
function mainFigures(plan) {
  const effect =
    plan.family === "gaussian"
      ? `${plan.effect} (SD ${plan.sd})`
      : `${plan.risk_difference} percentage points (from ${plan.risk}%)`;
  const trials = `${plan.switchers}% switching, ${plan.dropout}% dropout and ${plan.overlap}% overlap`;
  return `Effect of ${effect.replace(/^-/, "−")}, with ${trials}`;
}

/** The body of POST /v1/simulations. `plan` is what the form holds, and must have no problems. */
export const simulationRequest = (plan) => ({
  name: plan.name ?? mainFigures(plan),
  design: designOf(plan),
  arm_sizes: plan.sizes,
  wanted_power: plan.wanted_power,
  replicates: plan.runs,
  ...(plan.seed !== undefined && { seed: plan.seed }),
});
