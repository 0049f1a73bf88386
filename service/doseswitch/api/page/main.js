// Joins the parts of the page: data, form, job and the list of earlier jobs.

import { AnalysisForm } from "./analysis-form.js";
import { errorsOf, exampleRequest, getJob, isLive, SERVICE, submit } from "./api.js";
import { showCounts } from "./counts-panel.js";
import { DataPanel } from "./data-panel.js";
import { byId, element, fill, reveal } from "./dom.js";
import { discardDrafts, readDraft, saveDraft } from "./drafts.js";
import { earlierJobs } from "./earlier-jobs.js";
import { problemLines } from "./field.js";
import { JobPanel } from "./job-panel.js";
import { same } from "./pointers.js";
import { wordRefusals } from "./refusals.js";
import { resultView } from "./result-view.js";
import { jobTitle } from "./words.js";

const fragmentOf = (id) => `#${new URLSearchParams({ job: id })}`;
const jobInAddress = () => new URLSearchParams(location.hash.slice(1)).get("job");

const jobs = new JobPanel(openJob, showAtTop, { collection: "analyses", view: viewResult });
const form = new AnalysisForm(() => {
  jobs.compare(form.request);
  showCounts(form.request, form.form.dataset);
  keepDraft();
});
const data = new DataPanel((dataset) => {
  showAtTop([]);
  return form.useDataset(dataset);
});
const listJobs = earlierJobs(linkTo);
let isSending = false;
/** What was unsent when the page was loaded, until it is back in the form. */
let unsent = readDraft("analysis");
/** The last job's `id`, and the form's request for it as `asked`. The job's own has the defaults filled in. */
let lastJob = null;

function viewResult(job, signal) {
  const { dataset } = form.form;
  return resultView(job, signal, dataset?.id === job.request.dataset ? dataset : null);
}

function keepDraft() {
  // A second reload, in the middle of the first, must lose nothing.
  if (unsent) return;
  const dataset = form.request?.dataset;
  saveDraft("analysis", { lastJob, dataset, data: data.snapshot(), form: form.form.snapshot() });
}

/** Put the unsent work back, unless `signal` shows that other data has been chosen. */
async function resume(signal) {
  const draft = unsent;
  await data.restore(draft.data, signal);
  const dataset = draft.dataset && !signal.aborted && (await data.showStored(draft.dataset, signal));
  unsent = null;
  if (!signal.aborted) form.restore(draft.form, dataset ? { ...dataset, id: draft.dataset } : null);
}

function linkTo(job) {
  function onclick(event) {
    // The address may name this job already, and then a click on it would change nothing.
    if (job.id === jobInAddress() && !(event.ctrlKey || event.metaKey || event.shiftKey)) openJob(job.id);
  }
  return element("a", { href: fragmentOf(job.id), onclick }, jobTitle(job));
}

function showAtTop(errors) {
  fill(byId("problems"), problemLines(errors));
  if (errors.length) reveal(byId("problems"));
}

const refuse = (errors) => showAtTop(form.refuse(errors));

function remember(job, asked) {
  lastJob = { id: job.id, asked };
  if (job.id !== jobInAddress()) history.pushState(null, "", fragmentOf(job.id));
  keepDraft();
}

async function follow(job, asked) {
  const following = jobs.follow(job, asked, form.request);
  reveal(byId("job-title"), "start");
  const ended = await following;
  if (isLive(job)) listJobs();
  // The pointers of a failed job say nothing about a form that has changed since.
  if (ended?.error && !jobs.isStale) refuse(ended.error.errors);
}

/** Put a job in the form and the panel. `find` gets it from the service. */
async function open(find) {
  lastJob = null;
  const jobSignal = jobs.clear("Opening…");
  const dataSignal = data.clear();
  // While this waits, another job may be opened, or other data chosen. The latter leaves the panel for us to clear.
  function isOvertaken() {
    if (!jobSignal.aborted && !dataSignal.aborted) return false;
    if (!jobSignal.aborted) jobs.clear();
    unsent = null;
    return true;
  }
  refuse([]);
  try {
    const job = await find();
    if (isOvertaken()) return;
    // Unsent work has its own data, or none yet, and the job's must not stand in for that.
    if (!unsent) {
      const dataset = await data.showStored(job.request.dataset, dataSignal);
      if (isOvertaken()) return;
      data.rememberOptions(job);
      form.open(job.request, dataset);
    }
    const asked = unsent?.lastJob.asked ?? form.request;
    remember(job, asked);
    if (unsent) await resume(dataSignal);
    if (isOvertaken()) return;
    await follow(job, asked);
  } catch (fault) {
    if (jobSignal.aborted) return;
    jobs.clear();
    showAtTop(errorsOf(fault));
    if (unsent) await resume(dataSignal);
  }
}

function openJob(id) {
  if (unsent?.lastJob?.id !== id) unsent = null;
  return open(() => getJob(id));
}

/** A second press, while the first is on its way, must not make a second job. */
async function send(request) {
  isSending = true;
  try {
    const job = await submit(await request);
    listJobs();
    return job;
  } finally {
    isSending = false;
  }
}

async function run() {
  if (isSending || form.askAboutGuesses()) return;
  const asked = form.request;
  const signal = jobs.clear("Sending…");
  refuse([]);
  try {
    const job = await send(asked);
    if (signal.aborted) return;
    remember(job, asked);
    await follow(job, asked);
  } catch (fault) {
    if (signal.aborted) return;
    jobs.clear();
    // The errors point into the request that was sent, so they go beside the fields only if those still hold it.
    if (same(asked, form.request)) refuse(errorsOf(fault));
    else showAtTop(wordRefusals(errorsOf(fault), null));
  }
}

function followAddress() {
  if (jobInAddress()) openJob(jobInAddress());
  else jobs.clear();
}

byId("start-again").href = SERVICE;
byId("start-again").addEventListener("click", discardDrafts);
byId("plan-a-trial").href = new URL("plan", SERVICE);
byId("api-docs").href = new URL("docs", SERVICE);
byId("analysis").addEventListener("submit", (event) => {
  event.preventDefault();
  run();
});
// The service stores its example when a request first names it, so there is no profile to show before a run.
byId("example").addEventListener("click", () => {
  unsent = null;
  if (!isSending) open(() => send(exampleRequest()));
});
// A cure's button may stand anywhere. Only a cure of the data has the `name` of an option.
addEventListener("cure", ({ detail: cure }) => {
  showAtTop([]);
  (cure.name ? data : form).apply(cure);
});
addEventListener("hashchange", followAddress);
listJobs();
followAddress();
if (unsent && !jobInAddress()) resume(data.clear());
