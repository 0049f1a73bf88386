// An analysis's refusals, each said once, in the page's words and with its cures.

import { curesFor, LONGEST_HORIZON } from "./cures.js";
import { inPageWords } from "./page-words.js";
import { SHARED_FORMULA } from "./shared-models.js";

const MODEL_NAME = /\b(models\.)?(target_outcome|source_outcome|selection)\b/g;
// A refusal of a field's very value starts with its path, which may lead into a model or to an item of a list.
const PATH_INTO_A_PART = /^(?:models\.\w+\.|(?:\w+\.)+(?=\d))[\w.]+(?=: | is required\.$)/;
// Each model needs a covariate for other patients, so the same gap is reported with several counts.
const PATIENTS = /for (\d+) \w+ \(rows? [^)]*\)/;
// The service takes a model that holds nothing for a search, whatever its shape on the page.
const EMPTY_MODEL = /^(models\.\w+)\.stepwise is required\.$/;

const countIn = ({ detail }) => Number(PATIENTS.exec(detail)?.[1] ?? 0);

/** What several refusals have in common if they are one fault to the user. */
function gist({ detail, pointer }, placeOf) {
  if (!pointer) return detail;
  const field = placeOf(pointer).replace(/(\/\d+)+$/, "");
  if (PATH_INTO_A_PART.test(detail)) return detail.replace(PATH_INTO_A_PART, field);
  if (!pointer.startsWith("/models/")) return detail;
  return detail.replace(MODEL_NAME, "").replace(PATIENTS, "");
}

function wording(alike, place) {
  const widest = alike.reduce((found, error) => (countIn(error) > countIn(found) ? error : found));
  const pointer = widest.pointer ?? "";
  if (place === SHARED_FORMULA && widest.detail.endsWith(" is required.")) {
    return "Tick the covariates, or type 1 for none.";
  }
  if (EMPTY_MODEL.test(widest.detail)) {
    return inPageWords(widest.detail.replace(EMPTY_MODEL, "$1 is blank. Fill it in below."), pointer);
  }
  const { detail } = widest;
  if (alike.length === 1 || PATH_INTO_A_PART.test(detail)) return inPageWords(detail, pointer);
  const ofEach = detail.replace(MODEL_NAME, (name, _prefix, _model, offset) => (offset ? "each model" : "Each model"));
  const namesOne = alike.every((error) => error.detail.match(MODEL_NAME)?.[0] === detail.match(MODEL_NAME)?.[0]);
  return inPageWords(namesOne ? detail : ofEach, pointer);
}

/** The errors, less those that only follow from another. */
function withoutConsequences(errors) {
  // With the three models left blank, the lack of the third is no news.
  const lacksModels = errors.some(({ detail }) => detail === "models.target_outcome is required.");
  const isThirdModel = ({ detail }) => lacksModels && detail.startsWith("models.selection is required,");
  // A horizon that suits the arm with the shorter follow-up suits both.
  const limitIn = ({ detail }) => Number(LONGEST_HORIZON.exec(detail)[1]);
  const horizons = errors.filter(({ detail }) => LONGEST_HORIZON.test(detail));
  const looserHorizons = horizons.toSorted((one, other) => limitIn(one) - limitIn(other)).slice(1);
  return errors.filter((error) => !isThirdModel(error) && !looserHorizons.includes(error));
}

/**
 * The service reports a fault for each model that has it. Here those become one refusal, at the first one's place.
 * `placeOf` leads from a pointer into the request to one into the form.
 */
export function wordRefusals(errors, request, dataset, placeOf = (pointer) => pointer) {
  // Two refusals of one field may have the same cure, which then gets one button.
  const offered = new Set();
  const isNew = (key) => !offered.has(key) && offered.add(key);
  const faults = Map.groupBy(withoutConsequences(errors), (error) => gist(error, placeOf));
  return [...faults.values()].map((alike) => {
    const [first] = alike;
    const pointer = first.pointer && placeOf(first.pointer);
    const pointers = alike.map((error) => error.pointer ?? "");
    const cures = curesFor({ ...first, pointers }, request, dataset).filter(({ label }) => isNew(pointer + label));
    return { ...first, pointer, detail: wording(alike, pointer), cures };
  });
}
