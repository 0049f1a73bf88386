// One choice of covariates for all three models. The form holds it under /shared, which no request has.

import { withoutLeftSide } from "./formula-text.js";
import { same } from "./pointers.js";

export const THREE_MODELS = ["target_outcome", "source_outcome", "selection"];
export const SHARED_FORMULA = "/shared/formula";
const OF_THE_THREE = new RegExp(`^/models(/(${THREE_MODELS.join("|")})(/.*)?)?$`);

/** The three models that a shared choice stands for. With no formula there are none. */
export function spreadOut({ formula, flexible }) {
  if (formula === undefined) return {};
  const model = (text) => (flexible ? { flexible: text } : text);
  // A left side is the outcome's.
  return { target_outcome: model(formula), source_outcome: model(formula), selection: model(withoutLeftSide(formula)) };
}

/** The request for what the form holds. */
export function asRequest({ shared, models, ...rest }) {
  return { ...rest, models: { ...(shared && spreadOut(shared)), ...models } };
}

/** What the form is to hold for a request. Its three models are shared if one choice can stand for them. */
export function asShared(request) {
  const { target_outcome: first, source_outcome: second, selection: third, ...others } = request.models ?? {};
  const shared = { formula: first?.flexible ?? first, flexible: first?.flexible !== undefined };
  const isFormula = ["string", "undefined"].includes(typeof shared.formula);
  const given = { target_outcome: first, source_outcome: second, selection: third };
  return isFormula && same(spreadOut(shared), given) ? { ...request, shared, models: others } : request;
}

/** Where a pointer into the request leads, in a form whose models are shared. */
export const sharedPointer = (pointer) => (OF_THE_THREE.test(pointer) ? SHARED_FORMULA : pointer);
