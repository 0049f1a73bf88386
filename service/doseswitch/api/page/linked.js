// A job's plots and files. They are fetched as blobs, since an image or a link cannot send a key.

import { errorsOf, getLinked } from "./api.js";
import { button, element, fill, hint } from "./dom.js";
import { problemLines } from "./field.js";
import { fromCode, jobTitle } from "./words.js";

const CAPTIONS = {
  forest: "Each estimate with its interval",
  overlap: "Overlap of the two trials' selection probabilities",
  balance: "Balance of the covariates, before and after weighting",
  weights: "The source arm's weights",
  influence: "The rows that move the estimate most",
  courses: "The two mean courses",
  visits: "The effect, or the early check, at each visit",
  curve: "Both arms' risks by each horizon",
  bootstrap: "The bootstrap's replicates",
  sources: "The effect from each source trial",
  subgroups: "The effect in each subgroup",
  tipping_point: "The effect, if the transported figure is shifted",
  omitted_covariate: "The bound on the bias, by the strength of an omitted covariate",
  power: "Power against the size of the flexible arm. The dashed line is the wanted power.",
  dropout_shift: "The effect, if dropouts differ from their predictions",
};
const FILES = [
  ["report", "Report (HTML)", "report.html"],
  ["report_docx", "Report (Word)", "report.docx"],
  ["patients", "Patients (CSV)", "patients.csv"],
];
// No event tells when a browser has finished saving.
const SAVING_MILLISECONDS = 60_000;

/** A figure that fetches and shows one plot. Its blob lasts until `signal` is aborted. */
export function plot(name, link, signal) {
  const caption = CAPTIONS[name] ?? fromCode(name);
  const figure = element("figure");
  async function draw() {
    fill(figure, hint(`Drawing: ${caption}…`));
    try {
      const blob = await getLinked(link);
      if (signal.aborted) return;
      const src = URL.createObjectURL(blob);
      signal.addEventListener("abort", () => URL.revokeObjectURL(src));
      fill(figure, element("img", { src, alt: `Plot: ${caption}` }), element("figcaption", {}, caption));
    } catch (fault) {
      fill(figure, problemLines(errorsOf(fault)), button("Draw it again", draw));
    }
  }
  draw();
  return figure;
}

/** A button for each file that the job offers, and a line for their status. */
export function downloads(job) {
  const status = element("div", { role: "status" });
  async function save(link, ending) {
    fill(status, hint("Preparing the file…"));
    try {
      const href = URL.createObjectURL(await getLinked(link));
      element("a", { href, download: `${jobTitle(job).slice(0, 80)} ${ending}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), SAVING_MILLISECONDS);
      fill(status);
    } catch (fault) {
      fill(status, problemLines(errorsOf(fault)));
    }
  }
  const buttons = FILES.map(
    ([name, label, ending]) =>
      job.links[name] && button(label, () => save(job.links[name], ending), { class: "download" }),
  );
  return [element("p", { class: "actions", role: "group", "aria-label": "Downloads" }, buttons), status];
}
