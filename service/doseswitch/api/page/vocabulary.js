// The service names a field as a request does, such as missing.outcome. This puts the page's own labels in its place.

import { withChildren } from "./form.js";

// The service puts a caller's own text in single quotes. An apostrophe starts no quotation.
const QUOTED = /((?<!\w)'[^']*'(?!\w))/;
// In backticks; or a path with dots; or one word that no sentence would have. A value may follow.
const NAME = /`([a-z_.]+)`|(?<![\w.("])([a-z]+(?:[._][a-z_\d]+)+|[a-z]+(?==))(?![\w(])(?:=(\S+?)(?=[.,;]?(?:\s|$)))?/g;
const VALUE = /"([a-z_]+)"/g;

const inQuotes = (label) => `“${label}”`;
const asPointer = (name) => `/${name.replaceAll(".", "/")}`.replace(/(\/\d+)+(\/.*)?$/, "");

function sharedStart(one, other) {
  let length = 0;
  while (length < one.length && one[length] === other[length]) length += 1;
  return length;
}

/** Words that start with "the", as they must stand after the start of this sentence. */
function fitted(words, sentenceSoFar) {
  if (!sentenceSoFar) return words[0].toUpperCase() + words.slice(1);
  return /\b(a|an|the|no|plain|each|one) $/i.test(sentenceSoFar) ? words.replace(/^the /, "") : words;
}

/** The labels of some fields, and of the choices in their lists. */
export class Vocabulary {
  /** `words` has plain words for names that are no field's, or that read better so. */
  constructor(fields, words = {}) {
    this.fields = withChildren(fields);
    this.words = new Map(Object.entries(words));
  }

  /** The field whose pointer ends so. Of several, it is the whole match, or else the one that is nearest to `near`. */
  find(ending, near = "") {
    const nearness = ({ pointer }) => (pointer === ending ? Infinity : sharedStart(pointer, near));
    const found = this.fields.filter(({ pointer }) => pointer.endsWith(ending));
    return found.toSorted((one, other) => nearness(other) - nearness(one) || 0)[0];
  }

  /** As "“Partial dates” to “Are missing”". */
  setting(pointer, value) {
    const field = this.find(pointer);
    const choice = field && this.#choice(value, [field]);
    return `${inQuotes(field?.label ?? pointer.slice(1))} to ${choice ?? value}`;
  }

  /** The text in the page's words. `near` is the pointer that it concerns. `phrases`, as [pattern, text], go first. */
  reword(text, near, phrases = []) {
    const start = /^([a-z]+)(?=: | is required\.$)/.exec(text)?.[1];
    // A refusal of a field's very value starts with its name, even if that is a plain word.
    const marked = start && near === `/${start}` ? `\`${start}\`${text.slice(start.length)}` : text;
    const parts = marked.split(QUOTED);
    return parts.map((part, place) => (place % 2 ? part : this.#rewordPart(part, near, phrases))).join("");
  }

  #rewordPart(text, near, phrases) {
    const named = [];
    const name = (whole, inBackticks, bare, value, offset, all) => {
      const given = inBackticks ?? bare;
      const field = this.find(asPointer(given), near);
      const sentenceSoFar = all.slice(0, offset).split(/[.?] /).at(-1);
      if (field) named.push(field);
      if (field && value !== undefined) {
        const link = /\bset\b/i.test(sentenceSoFar) ? "to" : "set to";
        return `${inQuotes(field.label)} ${link} ${this.#choice(value, [field]) ?? value}`;
      }
      if (this.words.has(given)) return fitted(this.words.get(given), sentenceSoFar);
      return field ? inQuotes(field.label) : whole;
    };
    const rephrased = phrases.reduce((changed, [pattern, phrase]) => changed.replace(pattern, phrase), text);
    const withLabels = rephrased.replace(NAME, name);
    const related = [...named, ...this.fields.filter(({ pointer }) => pointer === near), ...this.fields];
    return withLabels.replace(VALUE, (whole, value) => this.#choice(value, related) ?? whole);
  }

  #choice(value, fields) {
    const found = fields.flatMap(({ control }) => control.fixed ?? []).find((choice) => choice.value === String(value));
    return found && inQuotes(found.label);
  }
}
