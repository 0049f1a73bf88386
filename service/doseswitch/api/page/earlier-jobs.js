// The list of earlier analyses, each with its dataset and its estimate.

import { getJob } from "./api.js";
import { byId, element, fill, say } from "./dom.js";
import { datasetFacts, estimateInWords } from "./job-facts.js";
import { JobPicker } from "./job-picker.js";
import { pagedList } from "./paged-list.js";
import { counted, moment } from "./words.js";

// The API's list has no results, so each is fetched. A result never changes, but a dataset may be deleted.
const findings = new Map();
const datasets = new Map();

function fetchedOnce(cache, id, fetchOne) {
  if (!cache.has(id)) cache.set(id, fetchOne(id));
  return cache.get(id);
}

/** A job's estimate, and how many reasons there are to doubt it. */
async function findingOf(id) {
  const job = await getJob(id);
  const { warnings, checks = [] } = job.result;
  const seriousWarnings = warnings.filter(({ severity }) => severity === "serious").length;
  const failedChecks = checks.filter(({ status }) => status === "failed").length;
  const doubts = [
    seriousWarnings && counted(seriousWarnings, "serious warning"),
    failedChecks && counted(failedChecks, "failed check"),
  ];
  return { ...estimateInWords(job), doubts: doubts.filter(Boolean).join(", ") };
}

function findingLine(id) {
  const line = element("p", { class: "finding" });
  function show({ figure, limits, doubts }) {
    fill(line, element("b", {}, figure), ` (${limits}) `, doubts && element("span", { class: "doubts" }, doubts));
  }
  function excuse() {
    findings.delete(id);
    say(line, "The estimate could not be fetched.");
  }
  fetchedOnce(findings, id, findingOf).then(show, excuse);
  return line;
}

function datasetName(id) {
  const node = element("span", { class: "dataset" });
  fetchedOnce(datasets, id, datasetFacts).then(({ name }) => say(node, name));
  return node;
}

/** Puts the list on the page. `linkTo(job)` makes the link that opens a job. Returns a function that loads it anew. */
export function earlierJobs(linkTo) {
  const place = byId("earlier");
  const picker = new JobPicker(place);
  function item(job) {
    const state = element("span", { class: `state ${job.status}` }, job.status);
    const about = element("small", {}, state, ` · ${moment(job.created_at)} · `, datasetName(job.request.dataset));
    return [
      element("div", {}, linkTo(job), job.status === "succeeded" && findingLine(job.id), about),
      picker.tickBox(job),
    ];
  }
  const load = pagedList(place, "analyses", item, "None yet.");
  place.append(picker.node);
  return () => {
    datasets.clear();
    return load();
  };
}
