// The list of earlier analyses.

import { byId, element } from "./dom.js";
import { pagedList } from "./paged-list.js";
import { moment } from "./words.js";

/** Puts the list on the page. `linkTo(job)` makes the link that opens a job. Returns a function that loads it anew. */
export function earlierJobs(linkTo) {
  const line = (job) => [
    linkTo(job),
    element("small", {}, element("span", { class: `state ${job.status}` }, job.status), ` · ${moment(job.created_at)}`),
  ];
  return pagedList(byId("earlier"), "analyses", line, "None yet.");
}
