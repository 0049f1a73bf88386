// A job that has succeeded: warnings, the answer, its checks, figures and plots.

import { element, hint } from "./dom.js";
import { unitsOf } from "./effect-units.js";
import { downloads, plot } from "./linked.js";
import * as tables from "./result-tables.js";
import { checkList, warningLine } from "./trust-view.js";

const DIAGNOSTICS = ["overlap", "balance", "weights", "influence"];

function disagreement({ verification }) {
  if (verification?.agrees !== false) return null;
  const verdict = verification.largest_relative_difference === null ? "had no answer" : "does not agree";
  const title = element("strong", {}, "Serious: do not rely on these numbers.");
  return element("p", { class: "problem serious" }, title, ` The second program ${verdict}.`);
}

/** With no gap to fill, the copies are alike, and nothing was pooled. */
function pooling({ imputation }) {
  if (!imputation || imputation.copies_are_alike) return null;
  const pooled = `The estimates are pooled over ${imputation.count} imputed copies.`;
  return `${pooled} The counts, models and diagnostics are those of copy ${imputation.diagnostics_copy}. `;
}

/** The nodes that show a job's result. Its plots last until `signal` is aborted. Some cures need its `dataset`. */
export function resultView(job, signal, dataset) {
  const { request, result, links } = job;
  const units = unitsOf(request);
  const first = { ...result.estimates[request.estimators[0]], units };
  const { sensitivity } = result;
  const warnings = (isWanted) =>
    result.warnings.filter(isWanted).map((warning) => warningLine(warning, { request, dataset }));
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
    disagreement(result),
    warnings(({ severity }) => severity === "serious"),
    element(
      "div",
      { class: "answer" },
      element(
        "p",
        {},
        element("b", {}, units.number(first.estimate, first.std_error)),
        " ",
        element("span", {}, units.name),
      ),
      element("p", {}, job.headline),
    ),
    hint(
      pooling(result),
      "The answer assumes that, given the covariates, the source arm's dose works alike in both trials.",
    ),
    checkList(result.checks, request),
    warnings(({ severity }) => severity !== "serious"),
    downloads(job),
    tables.estimateTables(request, result, first),
    tables.countLines(request, result),
    plots("forest", "bootstrap", "curve"),
    sensitivity.models && tables.gridTable(sensitivity.models, first),
    tables.visitTable(result.visits, first),
    plots("courses", "visits"),
    result.subgroups.map((subgroup) => tables.subgroupTable(subgroup, first)),
    result.sources && tables.sourceTable(result.sources, first),
    plots("sources"),
    plots("subgroups"),
    sensitivity.placebo && tables.placeboTable(sensitivity.placebo, first),
    sensitivity.tipping_point && tables.tippingLines(sensitivity.tipping_point, first),
    plots("tipping_point"),
    sensitivity.omitted_covariate && tables.omittedLines(sensitivity.omitted_covariate),
    plots("omitted_covariate", ...unplaced),
    diagnostics,
  ];
}
