// Refusals and notes about files, in the page's words, with the cures that a form of options can apply.

import { adamFields } from "./adam-fields.js";
import { LIST_OPTIONS, withItem } from "./option-lists.js";
import { same } from "./pointers.js";
import { columnWithText, settingsIn } from "./reading-advice.js";
import { readingFields } from "./reading-fields.js";
import { respelling } from "./term-cures.js";
import { Vocabulary } from "./vocabulary.js";

const READING_FIELDS = readingFields();
const vocabulary = new Vocabulary([...Object.values(adamFields()).flat(), ...READING_FIELDS]);
const PHRASES = [
  [/(?:the )?(?:upload )?option (?=`|\w+=)/g, ""],
  [/\bupload the file (again )?with/g, "read the file again with"],
  [/\bset (doses_are_comparable) to true/, "tick $1"],
  [/\bfilter with: (.+)\.$/, "add “$1” to `filter`."],
  [/\b(\w+)=(\w+) or \1=(\w+)/g, '$1=$2 or "$3"'],
];

/** As "“Rows of footer” to 2", for the option `footer_rows` and its value. */
export const optionInWords = (name, value) => vocabulary.setting(`/${name}`, value);

/** The [name, value] of each setting that a message proposes. */
function proposals({ detail, pointer }) {
  const found = settingsIn(detail);
  for (const [, name, listed] of detail.matchAll(/[Ss]et ([a-z_]+) to ((?:"\w+"(?:, | or )?)+)/g)) {
    found.push(...listed.match(/(?<=")\w+(?=")/g).map((value) => [name, value]));
  }
  const meant = /Did you mean '(.+?)'\?/.exec(detail)?.[1];
  if (meant && ["/sheet", "/parameter", "/population"].includes(pointer)) return [...found, [pointer.slice(1), meant]];
  const sheets = pointer === "/sheet" && /(?:: |one of )('.*')/.exec(detail)?.[1];
  if (sheets)
    found.push(
      ...sheets
        .slice(1, -1)
        .split("', '")
        .map((sheet) => ["sheet", sheet]),
    );
  return found;
}

/** Such a cure has the `name` of its option, and `rereads` the files if that is an upload option. */
function settingCure([name, value]) {
  const apply = (request) => (request[name] = LIST_OPTIONS.includes(name) ? withItem(request[name], value) : value);
  const rereads = READING_FIELDS.some(({ pointer }) => pointer === `/${name}`);
  return { name, rereads, label: `Set ${optionInWords(name, value)}`, apply };
}

/** Only the user knows the text, so this cure starts the item, and `asks` for the rest. */
function missingTextCures({ detail }) {
  const column = columnWithText(detail);
  if (!column) return [];
  const label = "Name that text in “Codes for missing”";
  const asks = `After “${column}:”, type the text that means missing, such as ND. Then read the file again.`;
  return [{ ...settingCure(["missing", `${column}:`]), label, asks }];
}

const optionCures = (message) => [...proposals(message).map(settingCure), ...missingTextCures(message)];

/** The upload options that an analysis's message advises. */
export const readingCures = (message) => optionCures(message).filter(({ rereads }) => rereads);

/** For a misspelt column or level in a condition. */
function spellingCures({ detail, pointer }) {
  const spelling = respelling(detail);
  if (!spelling || !["/filter", "/dose_filter"].includes(pointer)) return [];
  const name = pointer.slice(1);
  const apply = (request) => (request[name] &&= spelling.inFormula(request[name]));
  return [{ name, label: `Use ${spelling.meant}`, apply }];
}

function filterCures({ detail }) {
  const condition = /filter with: (.+)\.$/.exec(detail)?.[1];
  const apply = (request) => (request.filter = request.filter ? `(${request.filter}) and ${condition}` : condition);
  return condition ? [{ name: "filter", label: "Leave those patients out", apply }] : [];
}

function overrulingCures({ detail }) {
  const name = "doses_are_comparable";
  const apply = (request) => (request[name] = true);
  return detail.includes(name) ? [{ name, label: "Compare them as they stand", apply }] : [];
}

/** `message` is {detail, pointer}. It gets the cures that would change `form`, if there is a form to change. */
export function wordDataMessage(message, form) {
  function fits({ name, apply }) {
    const changed = { ...form.request };
    apply(changed);
    return form.active.some(({ pointer }) => pointer === `/${name}`) && !same(changed, form.request);
  }
  const advised = [optionCures, spellingCures, filterCures, overrulingCures].flatMap((find) => find(message));
  const cures = form ? advised.filter(fits) : [];
  return { ...message, detail: vocabulary.reword(message.detail, message.pointer, PHRASES), cures };
}
