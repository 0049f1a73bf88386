// The fields that say what is compared with what.

import { numericColumns } from "./choices.js";
import { numeral, oneOrMore, options, ticks } from "./controls.js";
import * as guess from "./guesses.js";
import { column, field, level, levelOrLevels, levels, levelTicks, option } from "./kinds.js";

const FAMILIES = { gaussian: "Continuous", binomial: "Binary", poisson: "Count", time_to_event: "Time to an event" };
const MEASURES = { risk: "Risk by the horizon", restricted_mean: "Restricted mean time" };

export const inFamily = (family) => (at) => at("/outcome/family") === family;

function outcomeFields() {
  const when = inFamily("time_to_event");
  const flag = "/outcome/censored/column";
  return [
    column("/outcome/column", "Outcome", { guess: guess.outcome }),
    field("/outcome/family", "Kind of outcome", options(FAMILIES), { guess: guess.family }),
    level("/outcome/event", "Level of the event", "/outcome/column", {
      when: inFamily("binomial"),
      blank: "1, in a column of 0 and 1",
    }),
    column("/outcome/exposure", "Time at risk", { when: inFamily("poisson"), blank: "None", choices: numericColumns }),
    field("/outcome/horizon", "Horizon", numeral(), { when, hint: "In the units of the time." }),
    field("/outcome/measure", "Measure", options(MEASURES), { when }),
    column(flag, "Censoring flag", { when, guess: guess.censoring, width: "third" }),
    levels(
      "/outcome/censored/yes",
      "Censored",
      flag,
      { when, guess: () => guess.censoredLevel, width: "third" },
      oneOrMore(levelTicks()),
    ),
    levels("/outcome/censored/no", "Had the event", flag, { when, width: "third", hint: "Only if there are several." }),
    competingFields(when),
  ];
}

function competingFields(when) {
  const of = "/outcome/competing/column";
  const fields = [
    column(of, "Flag of the competing event"),
    levels("/outcome/competing/yes", "Had the competing event", of, {}, oneOrMore(levelTicks())),
  ];
  return option("/outcome/competing", "Another event, such as death, can come first", fields, {
    when,
    hint: "The risk is then a cumulative incidence.",
  });
}

function contrastFields(part, title, [ofColumn, ofTarget, ofSource], [target, source]) {
  const of = `/${part}/column`;
  const width = "third";
  return [
    column(of, title, { guess: ofColumn, width }),
    level(`/${part}/target`, `Target ${part}`, of, { guess: ofTarget, hint: target, width }),
    levelOrLevels(`/${part}/source`, `Source ${part}`, of, { guess: ofSource, hint: source, width }),
  ];
}

function switchFields() {
  const of = "/switched/column";
  const width = "third";
  const fields = [
    column(of, "Switch flag", { guess: guess.switchFlag, width }),
    level("/switched/yes", "Switched", of, { guess: guess.yesLevel, width }),
    levels("/switched/no", "Stayed", of, { width, hint: "Only if there are several." }),
  ];
  // On from the start, so that a flag which was not found cannot quietly change the estimand.
  return option("/switched", "The effect in those who switched", fields, {
    initially: {},
    hint: "Without this, it is the effect of the target arm against the source arm, in the whole target trial.",
  });
}

function visitFields() {
  const of = "/visits/column";
  const order = {
    guess: () => guess.visitOrder,
    width: "full",
    hint: "From first to last. The estimate is of the last.",
  };
  const fields = [
    column(of, "Visit", { guess: guess.visit }),
    levels("/visits/order", "Visits after baseline", of, order, levelTicks({ ordered: true })),
    field("/visits/history", "Earlier values that predict the outcome", ticks(), {
      choices: numericColumns,
      width: "full",
      hint: "With none ticked, those of the outcome itself.",
    }),
  ];
  return option("/visits", "There is a row for each patient and visit", fields, { guess: guess.hasVisits });
}

export const questionFields = () => [
  ...outcomeFields(),
  ...contrastFields(
    "trial",
    "Trial",
    [guess.trial, guess.flexibleTrial, guess.fixedTrial],
    ["The flexible-dose trial.", "The fixed-dose trial."],
  ),
  ...contrastFields(
    "arm",
    "Arm",
    [guess.arm, guess.flexibleArm, guess.lowArm],
    ["Patients could switch.", "All stayed on the low dose."],
  ),
  switchFields(),
  visitFields(),
  column("/patient_id", "Patient id", { guess: guess.patient, blank: "None" }),
];
