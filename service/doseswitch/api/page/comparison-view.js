// Two jobs side by side: their answers, what differs between their requests, their estimates, checks and warnings.

import { isLive } from "./api.js";
import { element, hint, table } from "./dom.js";
import { problemLines } from "./field.js";
import { estimateInWords } from "./job-facts.js";
import { inPageWords } from "./page-words.js";
import { requestDifferences } from "./request-differences.js";
import { CHECKS, STATUSES, warningLine } from "./trust-view.js";
import { wordRefusals } from "./refusals.js";
import { ESTIMATORS, fromCode, jobTitle, moment } from "./words.js";

const NO_RESULT = "No result";
const NO_CHECKS = "An earlier release stored this result, with no checks. Run the job again to get them.";

const small = (text) => text && element("small", {}, text);
const unique = (items) => [...new Set(items)];
const pairTable = (caption, subject, rows) => table(caption, [subject, "Job A", "Job B"], rows, "pair");

function outcomeOf(job) {
  if (job.result) return job.headline;
  if (isLive(job)) return "It has not finished. Its result will appear here.";
  if (!job.error) return "It was cancelled.";
  return ["It failed.", problemLines(wordRefusals(job.error.errors, null))];
}

function overview(jobs, datasets) {
  return pairTable("The two jobs", "Item", [
    ["Job", ...jobs.map((job) => [element("strong", {}, jobTitle(job)), small(`Sent ${moment(job.created_at)}`)])],
    ["Dataset", ...datasets.map(({ name, stored }) => [name, small(stored && `Stored ${stored}`)])],
    ["Answer", ...jobs.map(outcomeOf)],
  ]);
}

const everyStep = (steps) => steps.flatMap((step) => [...everyStep(step.steps ?? []), step.description]);
const stepLines = (steps) => (steps.length ? steps.map((step) => element("p", {}, step)) : "No other step");

/** For each job, the derive steps behind its dataset that the other's lacks. Only a result records them. */
function unsharedSteps(jobs) {
  if (!jobs.every(({ result }) => result)) return [[], []];
  const steps = jobs.map(({ result }) => result.provenance.lineage.flatMap((dataset) => everyStep(dataset.steps)));
  return steps.map((ofOne, place) => ofOne.filter((step) => !steps[1 - place].includes(step)));
}

function differences(jobs, datasets) {
  const [first, second] = jobs.map(({ request }) => request);
  const rows = requestDifferences([first, second]).map(({ label, under, values }) => [
    [label, small(under)],
    ...values,
  ]);
  if (first.dataset !== second.dataset) {
    const steps = unsharedSteps(jobs);
    if (steps.flat().length) rows.unshift(["Steps that made the data", ...steps.map(stepLines)]);
    // Two datasets may have one name.
    rows.unshift(["Dataset", ...jobs.map(({ request }, place) => [datasets[place].name, small(request.dataset)])]);
  }
  const caption = "What differs between the requests";
  if (rows.length) return pairTable(caption, "Setting", rows);
  return [element("h3", {}, caption), hint("Nothing. They ask the same of the same dataset.")];
}

function estimates(jobs) {
  function cell(job, estimator) {
    const estimate = estimateInWords(job, estimator);
    if (estimate) return [element("b", {}, estimate.figure), small(estimate.limits)];
    if (!job.result) return NO_RESULT;
    const reason = job.result.unavailable?.[estimator];
    return reason ? ["No estimate", small(inPageWords(reason.detail))] : "Not asked for";
  }
  const estimators = unique(jobs.flatMap(({ result }) => Object.keys(result?.estimates ?? {})));
  const rows = estimators.map((estimator) => [ESTIMATORS[estimator], ...jobs.map((job) => cell(job, estimator))]);
  return pairTable("Estimates", "Estimator", rows);
}

function checks(jobs) {
  const checksOf = ({ result }) => result?.checks ?? [];
  function cell(job, name) {
    const check = checksOf(job).find((one) => one.name === name);
    if (!check) return job.result ? "Not recorded" : NO_RESULT;
    const status = element("span", { class: `status ${check.status}` }, STATUSES[check.status]);
    return [status, check.status !== "not_run" && small(inPageWords(check.detail))];
  }
  const names = unique(jobs.flatMap(checksOf).map(({ name }) => name));
  const rows = names.map((name) => [CHECKS[name] ?? fromCode(name), ...jobs.map((job) => cell(job, name))]);
  const lacksChecks = (job) => job.result && !checksOf(job).length;
  if (jobs.some(lacksChecks)) rows.unshift(["All checks", ...jobs.map((job) => lacksChecks(job) && NO_CHECKS)]);
  return pairTable("Checks", "Check", rows);
}

function warnings(jobs) {
  function cell({ result }) {
    if (!result) return NO_RESULT;
    return result.warnings.length ? result.warnings.map((warning) => warningLine(warning)) : "None";
  }
  return pairTable("Warnings", "Item", [["Raised", ...jobs.map(cell)]]);
}

/** The nodes that compare two whole jobs. `datasets` has the `datasetFacts` of each. */
export function comparisonView(jobs, datasets) {
  const hasResult = jobs.some(({ result }) => result);
  return [
    overview(jobs, datasets),
    differences(jobs, datasets),
    hasResult && [estimates(jobs), warnings(jobs), checks(jobs)],
  ];
}
