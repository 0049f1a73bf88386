// One job, from its progress to its result. The result is in sight only while the form holds that job's request.

import { cancelJob, errorsOf, isLive, waitForJob } from "./api.js";
import { button, byId, element, fill, say } from "./dom.js";
import { same } from "./pointers.js";
import { jobTitle, moment } from "./words.js";

const title = byId("job-title");
const status = byId("job-status");
const running = byId("running");
const stale = byId("stale");
const result = byId("result");
const AT_REST = status.textContent;
const STATES = {
  queued: "Waiting for a worker",
  running: "Running",
  succeeded: "Finished",
  failed: "Failed",
  cancelled: "Cancelled",
};

// A name changes no number.
const meaning = (request) => request && { ...request, name: undefined };

/**
 * The part of the page that shows a job. `reopen` puts a job's request back into the form, given its id. The jobs are
 * those of `kind.collection`, and `kind.view(job, signal)` gives the nodes of a result.
 */
export class JobPanel {
  #kind;
  #showErrors;
  #job = null;
  #asked = null;
  #turn = new AbortController();
  isStale = false;

  constructor(reopen, showErrors, kind) {
    this.reopen = reopen;
    this.#showErrors = showErrors;
    this.#kind = kind;
    byId("cancel").addEventListener("click", () => this.cancel());
  }

  /** Stop the job that is shown, if it has not ended. */
  cancel() {
    if (running.hidden) return;
    cancelJob(this.#job.id, this.#kind.collection).catch((fault) => this.#showErrors(errorsOf(fault)));
  }

  /** The signal is aborted when another job takes the panel. */
  clear(text = AT_REST) {
    this.#turn.abort();
    this.#turn = new AbortController();
    this.#job = null;
    running.hidden = true;
    this.compare(null);
    say(title, "Result");
    say(status, text);
    fill(result);
    return this.#turn.signal;
  }

  /** `asked` is the form's request for this job. Resolves to the job as it ended, or to null if another took its place. */
  async follow(job, asked, current) {
    const { signal } = this.#turn;
    this.#job = job;
    this.#asked = asked;
    this.compare(current);
    say(title, jobTitle(job));
    let isAway = false;
    while (isLive(job)) {
      this.#showState(job, isAway);
      const answered = await waitForJob(job.id, this.#kind.collection);
      if (signal.aborted) return null;
      isAway = !answered;
      job = answered ?? job;
    }
    this.#showState(job);
    fill(result, job.result && this.#kind.view(job, signal));
    return job;
  }

  /** Hide the result if the form's request is no longer the job's, and show it again if it is. */
  compare(request) {
    const isStale = this.#job !== null && !same(meaning(request), meaning(this.#asked));
    if (isStale === this.isStale) return;
    this.isStale = isStale;
    result.hidden = isStale;
    const back = button("Put the form back", () => this.reopen(this.#job.id), { class: "link" });
    fill(
      stale,
      isStale &&
        element(
          "p",
          { class: "notice" },
          "The form has changed since this job, so its result is hidden. Run again for a new one. ",
          back,
        ),
    );
  }

  #showState(job, isAway = false) {
    if (!isLive(job) && running.contains(document.activeElement)) title.focus();
    running.hidden = !isLive(job);
    const bar = running.querySelector("progress");
    // With no value, the bar shows only that something is going on.
    if (job.progress) bar.value = job.progress;
    else bar.removeAttribute("value");
    const waiting = isAway ? "The service is not answering. Trying again…" : `${STATES[job.status]}…`;
    say(status, isLive(job) ? waiting : `${STATES[job.status]} ${moment(job.finished_at ?? job.created_at)}`);
  }
}
