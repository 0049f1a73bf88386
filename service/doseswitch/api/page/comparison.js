// The dialog that compares two jobs.

import { errorsOf, getJob, isLive, waitForJob } from "./api.js";
import { comparisonView } from "./comparison-view.js";
import { button, element, fill, hint } from "./dom.js";
import { problemLines } from "./field.js";
import { datasetFacts } from "./job-facts.js";

const content = element("div");
const status = element("div", { role: "status" });
const title = element("h2", { id: "comparison-title" }, "Two jobs compared");
const close = button("Close", () => dialog.close());
const dialog = element(
  "dialog",
  { id: "comparison", "aria-labelledby": title.id },
  element("div", { class: "dialog-head" }, title, close),
  status,
  content,
);
document.body.append(dialog);

async function draw(ids, signal) {
  let jobs = await Promise.all(ids.map((id) => getJob(id)));
  const datasets = await Promise.all(jobs.map(({ request }) => datasetFacts(request.dataset)));
  const unfinished = () => jobs.filter(isLive).length;
  const renewed = async (job) => (isLive(job) && (await waitForJob(job.id))) || job;
  let unfinishedWhenDrawn;
  while (!signal.aborted) {
    // Drawing takes the focus from a table, so it is done only when a job has ended.
    if (unfinished() !== unfinishedWhenDrawn) fill(content, comparisonView(jobs, datasets));
    unfinishedWhenDrawn = unfinished();
    fill(status);
    if (!unfinished()) return;
    jobs = await Promise.all(jobs.map(renewed));
  }
}

/** Show the jobs with these two ids, and follow any that has not ended until the dialog is closed. */
export async function showComparison(ids) {
  const showing = new AbortController();
  dialog.addEventListener("close", () => showing.abort(), { once: true });
  fill(content);
  fill(status, hint("Opening…"));
  dialog.showModal();
  try {
    await draw(ids, showing.signal);
  } catch (fault) {
    if (showing.signal.aborted) return;
    const errors = fault.status === 404 ? [{ detail: "One of these jobs has been deleted." }] : errorsOf(fault);
    fill(status, problemLines(errors));
  }
}
