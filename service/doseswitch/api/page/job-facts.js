// What the list of earlier jobs and their comparison say of a job: its dataset, and its estimates.

import { getDataset } from "./api.js";
import { unitsOf } from "./effect-units.js";
import { datasetTitle } from "./profile-view.js";
import { confidence, moment } from "./words.js";

/** Resolves to the dataset's `name`, and the time when it was `stored`. A job outlives its dataset. */
export async function datasetFacts(id) {
  try {
    const dataset = await getDataset(id);
    return { name: datasetTitle(dataset), stored: moment(dataset.created_at) };
  } catch (fault) {
    return { name: fault.status === 404 ? "A deleted dataset" : "The dataset's name could not be fetched" };
  }
}

/** One estimator's `figure` with its unit, and its `limits`. Null if the job has no estimate from that estimator. */
export function estimateInWords({ request, result }, estimator = request.estimators[0]) {
  const found = result?.estimates[estimator];
  if (!found) return null;
  const { estimate, std_error: scale, ci, fieller } = found;
  const units = unitsOf(request);
  // That warning sends the reader to this interval.
  const needsFieller = fieller && result.warnings.some(({ code }) => code === "few_switchers");
  const kind = needsFieller ? "Fieller interval" : "CI";
  return {
    figure: `${units.number(estimate, scale)} ${units.name}`.trim(),
    limits: `${confidence(ci.level)} ${kind} ${units.interval(needsFieller ? fieller : ci, scale)}`,
  };
}
