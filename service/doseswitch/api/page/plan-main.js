// Joins the parts of the screen that plans a trial: the form and the simulation.

import { errorsOf, getJob, SERVICE, submitSimulation } from "./api.js";
import { byId, fill, reveal } from "./dom.js";
import { readDraft, saveDraft } from "./drafts.js";
import { problemLines } from "./field.js";
import { JobPanel } from "./job-panel.js";
import { PlanForm } from "./plan-form.js";
import { reworded } from "./plan-problems.js";
import { simulationRequest } from "./plan-request.js";
import { planResult } from "./plan-result.js";
import { same } from "./pointers.js";

// The last job's id, with the plan and the form as they were when it was sent.
const SENT = "sent plan";
const SIMULATIONS = { collection: "simulations", view: planResult };

const jobs = new JobPanel(putFormBack, showAtTop, SIMULATIONS);
const form = new PlanForm(() => jobs.compare(form.plan));
let sent = readDraft(SENT);
let isSending = false;

function showAtTop(errors) {
  fill(byId("problems"), problemLines(errors));
  if (errors.length) reveal(byId("problems"));
}

/** The errors go beside the fields only if those still hold the plan that was refused. */
function refuse(errors, plan) {
  showAtTop(same(plan, form.plan) ? form.refuse(errors.map(reworded)) : errors);
}

function remember(job) {
  sent = job;
  saveDraft(SENT, sent);
}

function putFormBack() {
  form.restore(sent.snapshot);
  reveal(byId("job-title"), "start");
}

/** Show the simulation of a plan to its end. `find` gets the job from the service. */
async function follow(plan, status, find) {
  const signal = jobs.clear(status);
  try {
    const job = await find();
    if (signal.aborted) return;
    const ended = await jobs.follow(job, plan, form.plan);
    if (ended?.error) refuse(ended.error.errors, plan);
  } catch (fault) {
    if (signal.aborted) return;
    jobs.clear();
    if (fault.status === 404) remember(null);
    refuse(errorsOf(fault), plan);
  }
}

/** A second press, while the first is on its way, must not make a second job. */
async function send(plan) {
  const snapshot = form.snapshot();
  isSending = true;
  try {
    const job = await submitSimulation(simulationRequest(plan));
    remember({ id: job.id, plan, snapshot });
    reveal(byId("job-title"), "start");
    return job;
  } finally {
    isSending = false;
  }
}

function run() {
  if (isSending) return;
  const { plan, problems } = form;
  showAtTop(form.refuse(problems));
  if (problems.length) return;
  // This screen has no list of jobs, so nobody could see or stop one that is left running.
  jobs.cancel();
  follow(plan, "Sending…", () => send(plan));
}

byId("analyse").href = SERVICE;
byId("api-docs").href = new URL("docs", SERVICE);
byId("defaults").addEventListener("click", () => form.reset());
byId("plan").addEventListener("submit", (event) => {
  event.preventDefault();
  run();
});
if (sent) follow(sent.plan, "Opening…", () => getJob(sent.id, SIMULATIONS.collection));
