// A job that has succeeded: warnings, the answer, figures and plots.

import { answer } from "./answer.js";
import { element, hint } from "./dom.js";
import { downloads, plot } from "./linked.js";
import * as tables from "./result-tables.js";

const DIAGNOSTICS = ["overlap", "balance", "weights", "influence"];

function doubts({ warnings, verification }) {
  const verdict = verification?.largest_relative_difference === null ? "had no answer" : "does not agree";
  return [
    verification?.agrees === false &&
      element(
        "p",
        { class: "problem" },
        element("strong", {}, "Do not rely on these numbers."),
        ` The second program ${verdict}.`,
      ),
    warnings.map((warning) => tables.warningLine(warning)),
  ];
}

/** The nodes that show a job's result. Its plots last until `signal` is aborted. */
export function resultView(job, signal) {
  const { request, result, links } = job;
  const first = result.estimates[request.estimators[0]];
  const checks = result.sensitivity;
  const { figure, limits, sentence } = answer(request, result);
  // Each plot is shown once. One that has no place of its own below comes at the end.
  const unplaced = new Set(Object.keys(links.plots));
  const take = (names) => names.filter((name) => unplaced.delete(name));
  const draw = (names) => names.map((name) => plot(name, links.plots[name].svg, signal));
  const plots = (...names) => draw(take(names));

  // Drawn only for those who look.
  const folded = take(DIAGNOSTICS);
  const diagnostics = element(
    "details",
    {},
    element("summary", {}, "Models and diagnostics"),
    tables.modelTable(result),
  );
  diagnostics.addEventListener("toggle", () => diagnostics.append(...draw(folded)), { once: true });
  return [
    doubts(result),
    element(
      "div",
      { class: "answer" },
      element("p", {}, element("b", {}, figure), " ", element("span", {}, limits)),
      element("p", {}, sentence),
    ),
    hint(
      !result.warnings.length && "No check of this estimate raised a warning. ",
      result.imputation &&
        `The estimates are pooled over ${result.imputation.count} imputed copies. The counts, models and diagnostics are those of copy ${result.imputation.diagnostics_copy}. `,
      result.verification?.agrees && "A second program agrees. ",
      "The answer assumes that, given the covariates, the source arm's dose works alike in both trials.",
    ),
    downloads(job),
    tables.estimateTables(request, result),
    tables.countLines(result),
    plots("forest", "bootstrap", "curve"),
    checks.models && tables.gridTable(checks.models, first),
    tables.visitTable(result.visits, first),
    plots("courses", "visits"),
    result.subgroups.map((subgroup) => tables.subgroupTable(subgroup, first)),
    plots("sources"),
    plots("subgroups"),
    checks.placebo && tables.placeboTable(checks.placebo, first),
    checks.tipping_point && tables.tippingLines(checks.tipping_point),
    plots("tipping_point"),
    checks.omitted_covariate && tables.omittedLines(checks.omitted_covariate),
    plots("omitted_covariate", ...unplaced),
    diagnostics,
  ];
}
