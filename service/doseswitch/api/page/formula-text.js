// The text of a formula: its terms, and the columns that it names.

const PLAIN_NAME = /^[A-Za-z_][\w.]*$/;
const RESERVED = /^(and|or|not|in|TRUE|True|FALSE|False)$/;
const TOKEN = /`(?:[^`\\]|\\.)*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[\p{L}\p{N}_.]+|./gsu;
const LEFT_SIDE = /^\s*(`[^`]*`|[\w.]+)\s*~\s*/;

const inBackticks = (name) => `\`${name.replace(/[\\`]/g, "\\$&")}\``;

export const tokensOf = (formula) => formula.match(TOKEN) ?? [];
export const asTerm = (name) => (PLAIN_NAME.test(name) && !RESERVED.test(name) ? name : inBackticks(name));
export const spells = (text, name) =>
  [name, inBackticks(name)].some((form) => form.toLowerCase() === text.toLowerCase());
export const withoutLeftSide = (formula) => formula.replace(LEFT_SIDE, "");

/** The terms of a plain sum. Null for a formula such as `A + B - A`, to which ticks could not be true. */
export function summands(formula) {
  const found = [""];
  let depth = 0;
  for (const token of tokensOf(formula)) {
    if (["(", "["].includes(token)) depth += 1;
    if ([")", "]"].includes(token)) depth -= 1;
    if (depth === 0 && /^([-~<>=!&|]|and|or|not|in)$/.test(token)) return null;
    if (depth === 0 && token === "+") found.push("");
    else found[found.length - 1] += token;
  }
  return depth ? null : found.map((term) => term.trim()).filter((term) => term && term !== "1");
}

/** The names in a formula, without their backticks. Those of functions are left out. */
export function namesIn(formula) {
  const tokens = tokensOf(formula);
  const isName = (token, place) => /^[`\p{L}_]/u.test(token) && !RESERVED.test(token) && tokens[place + 1] !== "(";
  const unquoted = (token) => (token.startsWith("`") ? token.slice(1, -1).replace(/\\(.)/gs, "$1") : token);
  return [...new Set(tokens.filter(isName).map(unquoted))];
}

/** The formula with `text` wherever it has this name. */
export const withNameReplaced = (formula, name, text) =>
  tokensOf(formula)
    .map((token) => (spells(token, name) ? text : token))
    .join("");

/** The formula with `text` wherever it has this part, however that is spaced. */
export function withPartReplaced(formula, part, text) {
  const escaped = (token) => token.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");
  const tokens = tokensOf(part).filter((token) => token.trim());
  const pattern = new RegExp(String.raw`(?<![\w.])${tokens.map(escaped).join(String.raw`\s*`)}(?!\w)`, "g");
  return formula.replace(pattern, () => text);
}

/** The formula less each term that has this name. One that is no plain sum stays as it is. */
export function withoutName(formula, name) {
  const terms = summands(withoutLeftSide(formula));
  const others = terms?.filter((term) => !tokensOf(term).some((token) => spells(token, name)));
  return !terms || others.length === terms.length ? formula : others.join(" + ") || "1";
}
