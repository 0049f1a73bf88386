// The fields of the working models.

import { covariates, numericColumns } from "./choices.js";
import { checkbox, lines, numeral, options } from "./controls.js";
import { column, field, oneOf, option } from "./kinds.js";
import { SHARED_FORMULA, THREE_MODELS } from "./shared-models.js";
import { formula, termList } from "./terms.js";
import { MODELS } from "./words.js";

const TERMS = { choices: covariates, width: "full" };

export const formulaField = (pointer, label, rules, placeholder) =>
  field(pointer, label, formula(placeholder), { ...TERMS, ...rules });

function candidates(pointer, name) {
  const listed = field(pointer, "Candidates", termList(), TERMS);
  if (name !== "selection") return listed;
  return oneOf(pointer, "Search among", [
    { label: "Candidates of its own", fits: Array.isArray, fields: [listed] },
    {
      label: "The variables of the source arm's model",
      fits: (value) => value === "source_outcome",
      start: "source_outcome",
    },
  ]);
}

const searchFields = (pointer, name) => [
  candidates(`${pointer}/candidates`, name),
  field(`${pointer}/keep`, "Always keep", lines({ empty: [], rows: 1, placeholder: "One term to a line" })),
  field(`${pointer}/alpha`, "Significance level", numeral("0.15")),
  option(`${pointer}/interactions`, "Search for interactions", [
    field(`${pointer}/interactions/order`, "Highest order", numeral("2"), { width: "third" }),
    field(`${pointer}/interactions/direction`, "Direction", options({ backward: "Backward", forward: "Forward" }), {
      width: "third",
    }),
    field(`${pointer}/interactions/alpha`, "Their level", numeral("The same"), { width: "third" }),
  ]),
];

/** A model that becomes flexible, or plain again, keeps its formula. */
function handOnFormula(model, plain, flexible) {
  const [next] = model.branch();
  if (next !== plain && next !== flexible) return;
  const other = next === plain ? flexible : plain;
  if (!other.node.hidden || next.read() === undefined) next.write(other.read());
}

/** The field of one working model, by its name in the request: a formula, a search, or what else it may be. */
export function modelField(name, rules) {
  const pointer = `/models/${name}`;
  const plain = formulaField(pointer, `${MODELS[name]}: formula`);
  const flexible = name !== "switching" && formulaField(`${pointer}/flexible`, `${MODELS[name]}: flexible formula`);
  const shapes = [
    { label: "Formula", fits: (value) => typeof value === "string", fields: [plain] },
    { label: "Stepwise search", fits: (value) => value?.stepwise, fields: searchFields(`${pointer}/stepwise`, name) },
  ];
  if (flexible) {
    shapes.push({ label: "Flexible formula", fits: (value) => value?.flexible !== undefined, fields: [flexible] });
  }
  if (name === "selection") {
    const fields = [column(`${pointer}/known_probability`, "Column of probabilities", { choices: numericColumns })];
    shapes.push({ label: "Known probabilities", fits: (value) => value?.known_probability, fields });
  }
  if (name === "switching") shapes.unshift({ label: "No model", fits: (value) => value === undefined });
  const model = oneOf(pointer, MODELS[name], shapes, rules);
  model.node.classList.add("model");
  // Before the form hears of it, while the last shape's field is still in sight.
  if (flexible) model.box.addEventListener("input", () => handOnFormula(model, plain, flexible));
  return model;
}

/** One choice of covariates for all three models, or a field for each. */
export function modelFields() {
  const shared = [
    formulaField(SHARED_FORMULA, "Covariates"),
    field("/shared/flexible", "Flexible: let the models find curves and interactions", checkbox()),
  ];
  const separate = THREE_MODELS.map((name) => modelField(name));
  const shapes = [
    { label: "Have the same covariates", fits: (value) => value !== undefined, start: {}, fields: shared },
    { label: "Are set one by one", fits: (value) => value === undefined, fields: separate },
  ];
  const choice = oneOf("/shared", "The three models", shapes, { initially: {} });
  choice.node.classList.add("models");
  return [choice];
}
