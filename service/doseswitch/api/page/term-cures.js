// Cures that edit the text of a field: a misspelt name, or a term that is to be removed or rewritten.

import { asTerm, namesIn, spells, withNameReplaced, withoutName, withPartReplaced } from "./formula-text.js";
import { same, setAt, valueAt, within } from "./pointers.js";
import { THREE_MODELS } from "./shared-models.js";

const HOLDS_TERMS = /^\/(models|subgroups|describe|sensitivity\/(models|placebo\/model))/;
const ALL_MODELS = [...THREE_MODELS, "observed", "switching"].map((name) => `/models/${name}`);
// For these, doing without a column is one way out.
const REMOVABLE = [
  "missing_values",
  "non_finite",
  "not_baseline",
  "not_estimable",
  "not_numeric",
  "positivity_violation",
  "too_large",
  "unknown_column",
];
const MOST_OFFERED = 4;

/** Each text in a value, changed. An item of a list goes if it changes to undefined. */
function mapTexts(value, change, isItem = false) {
  if (typeof value === "string") return change(value, isItem);
  if (Array.isArray(value))
    return value.map((item) => mapTexts(item, change, true)).filter((item) => item !== undefined);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, mapTexts(part, change)]));
}

/** The places to edit: whole fields or models, and with one of the three models, those that are just like it. */
function placesOf(pointers, request) {
  const whole = (pointer) => /^\/models\/\w+/.exec(pointer)?.[0] ?? pointer.replace(/(\/\d+)+$/, "");
  const places = pointers.flatMap((pointer) => (pointer === "/models" ? ALL_MODELS : whole(pointer)));
  const three = THREE_MODELS.map((name) => `/models/${name}`);
  const faulty = three.filter((model) => places.includes(model)).map((model) => valueAt(request, model));
  const alike = three.filter((model) => faulty.some((value) => same(value, valueAt(request, model))));
  return [...new Set([...places, ...alike])].filter((place) => place && valueAt(request, place) !== undefined);
}

function editing(label, pointers, change) {
  function apply(request) {
    for (const place of placesOf(pointers, request)) {
      setAt(
        request,
        place,
        mapTexts(valueAt(request, place), (text, isItem) => change(text, place, isItem)),
      );
    }
  }
  return { label, apply };
}

// In `describe`, and among known probabilities, a text is a column's bare name.
const holdsFormulas = (place) => HOLDS_TERMS.test(place) && !within(place, "/describe");

/** The `wrong` word of a message that asks "Did you mean", what is `meant`, and how to mend it `inFormula`. */
export function respelling(detail) {
  const [, inQuotes, called, meant] =
    /(?:'(.+?)'\.|(\S+)\(\) cannot be used here\.) Did you mean '(.+?)'\?/.exec(detail) ?? [];
  if (!meant) return null;
  const wrong = inQuotes ?? called;
  function inFormula(text) {
    const withLevel = text.replaceAll(`"${wrong}"`, `"${meant}"`).replaceAll(`'${wrong}'`, `'${meant}'`);
    return withNameReplaced(withLevel, wrong, asTerm(meant));
  }
  return { wrong, meant, inFormula };
}

function didYouMean({ detail, pointers }) {
  const { wrong, meant, inFormula } = respelling(detail) ?? {};
  if (!meant) return [];
  const change = (text, place) => {
    if (holdsFormulas(place)) return inFormula(text);
    return text === wrong ? meant : text;
  };
  return [editing(`Use ${meant}`, pointers, change)];
}

/** For a habit of Python's, such as np.log(AGE), that the service has translated. */
function translating({ detail, pointers }) {
  const [, python, advised] = /^(.+) cannot be used here: .* no Python is run\. Write (.+)\.$/.exec(detail) ?? [];
  if (!advised) return [];
  // Other advice is a pattern, as in scale(x), whose names are not the user's.
  const isTranslation = namesIn(advised).every((name) => asWords(python).includes(asWords(name)));
  if (!isTranslation) return [];
  return [editing(`Write ${advised}`, pointers, (text) => withPartReplaced(text, python, advised))];
}

/** For advice such as "write factor(SITE)", or "write I(AGE^2)". */
function rewriting({ detail, pointers }) {
  const [, advised, inner] = /[Ww]rite ((?:factor|previous|I)\((.+?)\))(?=[.,;]| if )/.exec(detail) ?? [];
  if (!advised) return [];
  const isName = namesIn(inner).some((name) => spells(inner, name));
  const change = (text) =>
    isName ? withNameReplaced(text, namesIn(inner)[0], advised) : text.replace(inner, () => advised);
  const formulas = pointers.filter(holdsFormulas);
  return [editing(`Write ${advised}`, formulas, (text) => (text.includes(advised) ? text : change(text)))];
}

function removal(name, pointers) {
  function change(text, place, isItem) {
    if (!holdsFormulas(place)) return text === name ? undefined : text;
    const rest = withoutName(text, name);
    return isItem && rest === "1" && text !== "1" ? undefined : rest;
  }
  return editing(`Remove ${name}`, pointers, change);
}

/** With a space on either side of each word, so that AGE is not found in STAGE. */
const asWords = (text) => ` ${text.toUpperCase().replace(/[^\p{L}\p{N}_]/gu, " ")} `;

/** One for each column that stands both in the faulty fields and in the cause, which is the first sentence. */
function removals({ code, detail, pointers }, request) {
  const leaking = /^The covariate (.+?) .*Take it out of every model/s.exec(detail);
  const places = leaking ? ["/models"] : pointers.filter((pointer) => HOLDS_TERMS.test(pointer));
  if (!leaking && !REMOVABLE.includes(code)) return [];
  const names = new Set();
  for (const place of placesOf(places, request)) {
    mapTexts(valueAt(request, place), (text) => {
      for (const name of holdsFormulas(place) ? namesIn(text) : [text]) names.add(name);
    });
  }
  const cause = leaking ? leaking[1] : detail.split(/(?<=\.) (?=[A-Z])/)[0];
  return [...names]
    .filter((name) => asWords(cause).includes(asWords(name)))
    .slice(0, MOST_OFFERED)
    .map((name) => removal(name, places));
}

/** For a formula whose left side is wrong, or that takes the intercept out. */
function trimming({ detail, pointers }) {
  if (detail.startsWith("The left side is")) {
    return [editing("Leave out the left side", pointers, (text) => text.replace(/^[^~]*~\s*/, ""))];
  }
  const withIntercept = (text) => text.replace(/\s*(?:-\s*1|\+\s*0)(?![\w.])(?![^(]*\))|^\s*(?:0|-\s*1)\s*\+\s*/g, "");
  return detail.startsWith("The formula removes the intercept")
    ? [editing("Keep the intercept", pointers, withIntercept)]
    : [];
}

/** The cures of a message that edit a field's text. A likely spelling is offered alone. */
export function termCures(message, request) {
  const spelling = [...didYouMean(message), ...translating(message)];
  return spelling.length ? spelling : [...rewriting(message), ...trimming(message), ...removals(message, request)];
}
