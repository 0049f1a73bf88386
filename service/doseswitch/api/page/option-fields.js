// The fields that a plain analysis can do without, in the groups that are folded away.

import { covariates, reportedColumns } from "./choices.js";
import { checkbox, lines, numberRows, numeral, numerals, options, ticks, typed } from "./controls.js";
import * as guess from "./guesses.js";
import { column, field, level, levelOrLevels, oneOf, option } from "./kinds.js";
import { labelBoxes } from "./label-boxes.js";
import { formulaField, modelField } from "./model-fields.js";
import { inFamily } from "./question-fields.js";
import { termList } from "./terms.js";
import { ESTIMATORS, MODELS, PAPERS_ESTIMATORS } from "./words.js";

const GAPS = { refuse: "Refuse to run", drop: "Leave the patient out" };
const hasVisits = (at) => at("/visits") !== undefined;

function imputationFields() {
  const makesCopies = (at) => at("/missing/covariates") === "impute";
  const fields = [
    column("/imputation/column", "Column that numbers the copies", { when: (at) => !makesCopies(at) }),
    field("/imputation/count", "Copies", numeral("20"), { when: makesCopies }),
    field("/imputation/seed", "Seed of the copies", numeral("Drawn for you"), { when: makesCopies }),
  ];
  return option("/imputation", "Imputed copies", fields, {
    hint: "Pool copies that are stacked in the file, or choose how many are made to fill the covariates.",
  });
}

const missingFields = () => [
  field("/missing/outcome", "If an outcome is missing", options({ ...GAPS, weight: "Weight those who stayed" }), {
    when: (at) => !hasVisits(at),
  }),
  field("/missing/outcome", "If an outcome is missing", options({ sequential: "Predict it from earlier visits" }), {
    when: hasVisits,
  }),
  field("/missing/covariates", "If a covariate is missing", options({ ...GAPS, impute: "Impute it, and pool" })),
  imputationFields(),
  formulaField("/models/observed", "Model of dropout or censoring", {
    when: (at) => ["weight", "sequential"].includes(at("/missing/outcome")) || inFamily("time_to_event")(at),
    hint: "Weights need it. It is optional for event times, and for visits, where previous(X) is X at the visit before.",
  }),
];

/** The estimators, the weights, the model of switching, and verification. */
function estimationFields() {
  const fixed = Object.entries(ESTIMATORS).map(([value, label]) => ({ value, label }));
  return [
    // With none ticked the service must refuse, rather than take all three.
    field("/estimators", "Estimators", ticks({ fixed, ordered: true, empty: [], usual: PAPERS_ESTIMATORS }), {
      width: "full",
      hint: "The first gives the answer. The two adjusted ones need visits, and rest on other assumptions.",
    }),
    field("/weights/method", "Weights", options({ logistic: "Logistic", calibrated: "Calibrated, for exact balance" })),
    modelField("switching", {
      when: (at) => at("/switched") !== undefined,
      hint: "Corrects the share who switched for chance imbalance.",
    }),
    field("/verify", "Verify with a second program", checkbox()),
  ];
}

const uncertaintyFields = () => [
  field("/inference/level", "Confidence level", numeral("0.95"), { width: "third" }),
  field("/inference/variance", "Variance", options({ hc3: "HC3", sandwich: "Sandwich", paper: "The paper's" }), {
    width: "third",
  }),
  column("/inference/cluster", "Cluster by site", { blank: "No clusters", width: "third" }),
  option("/inference/bootstrap", "Bootstrap", [
    field("/inference/bootstrap/replicates", "Replicates", numeral("2000"), { width: "third" }),
    field("/inference/bootstrap/seed", "Seed", numeral("Drawn for you"), { width: "third" }),
    field("/inference/bootstrap/method", "Method", options({ stratified: "Stratified", bayesian: "Bayesian" }), {
      width: "third",
    }),
    field("/inference/bootstrap/reselect", "Repeat each stepwise search", checkbox()),
  ]),
];

const groupFields = () => [
  field("/subgroups", "Subgroups", termList(), {
    choices: covariates,
    width: "full",
    hint: "A measurement needs a cut, such as I(AGE >= 65).",
  }),
  field("/describe", "More columns for the balance table", ticks(), {
    choices: covariates,
    width: "full",
    hint: "They change no estimate.",
  }),
];

function placeboFields(pointer) {
  const arm = (place, label, kind = level) =>
    kind(`${pointer}/arm${place}`, label, "/arm/column", { guess: guess.placeboLevel });
  return [
    oneOf(`${pointer}/arm`, "The placebo arms have", [
      {
        label: "One level in both trials",
        fits: (value) => typeof value !== "object",
        fields: [arm("", "Placebo arm")],
      },
      {
        label: "A level in each trial",
        fits: (value) => typeof value === "object",
        fields: [
          arm("/target", "Placebo in the target trial"),
          arm("/source", "Placebo in the source trial", levelOrLevels),
        ],
      },
    ]),
    formulaField(`${pointer}/model`, "Outcome in the placebo arms", {}, "By default, the models above"),
  ];
}

/** A checkbox for each sensitivity analysis, with its options below it. */
function sensitivityFields() {
  const check = (name, label, hint, fields) =>
    option(`/sensitivity/${name}`, label, fields(`/sensitivity/${name}`), { hint });
  const shifts = (pointer, label, width) =>
    field(pointer, label, numerals("Chosen for you"), {
      width,
      hint: "Numbers, with spaces between. For a risk, 0.05 is 5 points.",
    });
  const grid = (pointer) => (name) =>
    field(`${pointer}/${name}`, `${MODELS[name]}: choices`, lines({ placeholder: "One formula to a line" }), {
      width: "full",
    });
  return [
    check("placebo", "Placebo check", "Does one trial's placebo arm predict the other's?", placeboFields),
    check(
      "tipping_point",
      "Tipping point",
      "How wrong could the transported mean be before the conclusion changes?",
      (pointer) => [shifts(`${pointer}/shifts`, "Shifts", "full")],
    ),
    check("omitted_covariate", "Omitted covariate", "How much bias could something unmeasured cause?", (pointer) => [
      field(`${pointer}/scenarios`, "Scenarios", numberRows(["outcome_share", "weight_share"], "Such as 0.05 0.1"), {
        width: "full",
        hint: "Optional. On each line, its share of the outcome's residual variance, and then of the effective sample size.",
      }),
    ]),
    check(
      "dropout_shift",
      "Dropout shift",
      "What if dropouts did worse than predicted? Needs weights for them, visits or event times.",
      (pointer) => [
        shifts(`${pointer}/target`, "Shifts in the target arm", "half"),
        shifts(`${pointer}/source`, "Shifts in the source arm", "half"),
      ],
    ),
    check("models", "Model grid", "The estimate under every combination of other models.", (pointer) =>
      ["target_outcome", "source_outcome", "selection"].map(grid(pointer)),
    ),
  ];
}

function wordingFields() {
  const hasEvents = (at) => ["time_to_event", "poisson"].includes(at("/outcome/family"));
  return [
    field("/outcome/event", "The event, in words", typed({ placeholder: "Such as relapse" }), { when: hasEvents }),
    field("/outcome/unit", "Unit", typed({ placeholder: "Such as days, or points" }), {
      when: (at) => !inFamily("binomial")(at),
      hint: "Of the time, the time at risk or the outcome.",
    }),
    field("/labels", "Labels of the columns", labelBoxes(), {
      choices: reportedColumns,
      width: "full",
      hint: "They word the answer and the reports, and change no figure.",
    }),
  ];
}

/** What makes each group's fields, by the group's title. */
export const OPTION_GROUPS = {
  "Missing values": missingFields,
  "Intervals, sites and bootstrap": uncertaintyFields,
  "Subgroups and balance": groupFields,
  "Sensitivity checks": sensitivityFields,
  "Estimators, weights and verification": estimationFields,
  "Words for the report": wordingFields,
};
