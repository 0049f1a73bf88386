// The cures that an analysis's messages advise. A cure is {label, apply(request)}, and changes the request in place.

import { columnCures, poolingCopies } from "./column-cures.js";
import { readingCures } from "./data-messages.js";
import { vocabulary } from "./page-words.js";
import { parentOf, same, setAt, valueAt } from "./pointers.js";
import { THREE_MODELS } from "./shared-models.js";
import { termCures } from "./term-cures.js";

const setting = (label, pointer, value) => ({ label, apply: (request) => setAt(request, pointer, value) });

function clearing(label, pointer) {
  const apply = (request) => delete valueAt(request, parentOf(pointer))?.[pointer.split("/").at(-1)];
  return { label, apply };
}

/** An option that is ticked already keeps what it holds. */
const ticking = (label, pointer) => ({
  label,
  apply: (request) => setAt(request, pointer, valueAt(request, pointer) ?? {}),
});

function weightForDropouts(request) {
  if (request.visits || request.outcome.family === "time_to_event") return;
  const model = request.models.target_outcome;
  setAt(request, "/missing/outcome", "weight");
  request.models.observed ??= [model?.flexible, model].find((formula) => typeof formula === "string");
}

function makeFlexible({ models, weights }) {
  for (const name of THREE_MODELS) {
    const mustStayPlain = name === "selection" && weights?.method === "calibrated";
    if (typeof models[name] === "string" && !mustStayPlain) models[name] = { flexible: models[name] };
  }
}

function makeSelectionPlain({ models }) {
  models.selection = models.selection?.flexible ?? models.selection;
}

const putFirst = (request) => {
  request.estimators = [...new Set(["doubly_robust", ...request.estimators])];
};

function replaceFirst(request) {
  request.estimators = request.estimators.slice(1);
  putFirst(request);
}

function addHistoryAdjusted(request) {
  if (request.visits && request.switched)
    request.estimators = [...new Set([...request.estimators, "history_adjusted"])];
}

function withoutVisit(visit) {
  const apply = ({ visits }) => visits && (visits.order = visits.order.filter((level) => String(level) !== visit));
  return { label: `Leave out ${visit}`, apply };
}

function addingAnalysis(name) {
  const field = vocabulary.find(`/sensitivity/${name}`);
  return field ? ticking(`Add the ${field.label.toLowerCase()}`, field.pointer) : [];
}

/** A report gives the horizon as it is set, so it is rounded down to four digits. */
function horizonWithin(last) {
  const step = 10 ** (Math.floor(Math.log10(last)) - 3);
  const nearest = Number(Number(last).toPrecision(4));
  const horizon = nearest <= last ? nearest : Number((nearest - step).toPrecision(4));
  return setting(`Set the horizon to ${horizon}`, "/outcome/horizon", horizon);
}

export const LONGEST_HORIZON = /Choose a horizon of at most (\S+),/;
const NO_CLUSTERS = clearing("Use no clusters", "/inference/cluster");
const repeatSearch = (request) => setAt(request, "/inference/bootstrap/reselect", true);

/** Each is [what a message says, its cure]. A function makes the cure from what the pattern's groups hold. */
const ADVICE = [
  [/missing\.outcome to "drop"|choose "drop"/, setting("Leave those patients out", "/missing/outcome", "drop")],
  [
    /missing\.outcome (?:to (?:"drop" or )?)?"weight"|weight for them/,
    { label: "Weight those who stayed, by the same covariates", apply: weightForDropouts },
  ],
  [
    /models\.observed and missing\.outcome "weight" go together/,
    clearing("Use no model of dropout", "/models/observed"),
  ],
  [
    /[Ss]et missing\.covariates to "impute"|set it to "impute"/,
    setting("Impute the gaps", "/missing/covariates", "impute"),
  ],
  [
    /missing\.covariates to (?:"impute".* or to )?"drop"/,
    setting("Leave those patients out", "/missing/covariates", "drop"),
  ],
  [/Leave out `switched`/, clearing("Estimate the effect in the whole arm", "/switched")],
  [/Add `switched`|needs `switched`/, ticking("Estimate the effect in those who switched", "/switched")],
  [/Leave out `visits`/, clearing("Take each row as a patient", "/visits")],
  [/With `visits`, a patient who left has no exposure/, clearing("Use no time at risk", "/outcome/exposure")],
  [/at the visit '(.+?)'\..*(?:leave it out of visits\.order|list only visits that both)/s, withoutVisit],
  [/leave out patient_id/, clearing("Use no patient id", "/patient_id")],
  [/(?:[Ll]eave out|Remove it from) inference\.cluster/, NO_CLUSTERS],
  [/Set inference\.cluster to "(.+?)"/, (name) => setting(`Cluster by ${name}`, "/inference/cluster", name)],
  [/Leave out inference\.bootstrap/, clearing("Use no bootstrap", "/inference/bootstrap")],
  [
    /leave out `reselect`|^`reselect` repeats/,
    setting("Do not repeat the search", "/inference/bootstrap/reselect", false),
  ],
  [/[Aa] bootstrap with reselect/, { label: "Repeat the search in a bootstrap", apply: repeatSearch }],
  [/Set method to "bayesian"/, setting("Use the Bayesian bootstrap", "/inference/bootstrap/method", "bayesian")],
  [/(?:Choose|use) hc3/, setting("Use the variance HC3", "/inference/variance", "hc3")],
  [
    /use logistic weights|^Calibrated weights balance|calibrated weights do not give|cannot be calibrated/,
    setting("Use logistic weights", "/weights/method", "logistic"),
  ],
  [/try calibrated weights/, setting("Use calibrated weights", "/weights/method", "calibrated")],
  [/Give selection a plain formula/, { label: "Make that model plain", apply: makeSelectionPlain }],
  [
    /[Mm]ake the models flexible|analysis with flexible models/,
    { label: "Make the models flexible", apply: makeFlexible },
  ],
  [/^models\.switching needs/, clearing("Use no model of switching", "/models/switching")],
  [/Put doubly_robust first|Add doubly_robust/, { label: "Put the doubly robust estimator first", apply: putFirst }],
  [/[Uu]se doubly_robust/, { label: "Use the doubly robust estimator instead", apply: replaceFirst }],
  [/use binomial with/, setting("Take it as binary", "/outcome/family", "binomial")],
  [
    /is not 0 or 1|is no count|a binomial outcome has two\./,
    setting("Take it as continuous", "/outcome/family", "gaussian"),
  ],
  [/outcome\.family to "time_to_event"/, setting("Take it as a time to an event", "/outcome/family", "time_to_event")],
  [LONGEST_HORIZON, horizonWithin],
  [/Set imputation\.column to (.+)\.$/, poolingCopies],
  [/name death in outcome\.competing/, ticking("Name the competing event", "/outcome/competing")],
  [/sensitivity\.([a-z_]+)/, addingAnalysis],
  [/add the history-adjusted estimator/, { label: "Add the history-adjusted estimator", apply: addHistoryAdjusted }],
  [/`verify`/, setting("Verify with a second program", "/verify", true)],
];

function advisedCures(detail) {
  return ADVICE.flatMap(([pattern, cure]) => {
    const match = pattern.exec(detail);
    if (!match) return [];
    return typeof cure === "function" ? cure(...match.slice(1)) : cure;
  });
}

/** A check's button may have added an option that these data do not allow, so its refusal offers the way back. */
function undoing({ detail, pointer }) {
  const isMistyped = /^[\w.]+: /.test(detail);
  if (isMistyped) return [];
  if (pointer === "/inference/cluster") return [NO_CLUSTERS];
  if (pointer === "/verify") return [setting("Do not verify", pointer, false)];
  const analysis = /^\/sensitivity\/\w+/.exec(pointer)?.[0];
  const field = analysis && vocabulary.find(analysis);
  return field ? [clearing(`Leave out the ${field.label.toLowerCase()}`, analysis)] : [];
}

/** The cures of a message, {code, detail, pointers}, that would change this request. A warning has only a detail. */
export function curesFor({ pointers = ["/models"], ...message }, request, dataset) {
  if (!request) return [];
  function changesIt({ apply }) {
    const changed = structuredClone(request);
    apply(changed);
    return !same(changed, request);
  }
  const ofTheForm = [
    ...advisedCures(message.detail),
    ...columnCures(message.detail, dataset),
    ...termCures({ ...message, pointers }, request),
    ...undoing(message),
  ];
  return [...readingCures(message), ...ofTheForm.filter(changesIt)];
}
