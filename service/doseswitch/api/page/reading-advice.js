// What the service's messages advise about reading a file.

// A column's name may hold spaces. The punctuation after a value belongs to the sentence.
const SETTING = new RegExp(
  String.raw`\b(?:(types)=(.+?:(?:text|verbatim|numeric|date))|(missing)=(.+?:\S+?)|([a-z_]+)=(\S+?))` +
    String.raw`(?=[.,;:?)]*(?:\s|$))`,
  "g",
);
const SUSPECT_CODES = /^(.+?) is (\S+(?: or \S+)*), far from its other values, for /;
const TEXT_AMONG_NUMBERS = /^(?:In copy \d+: )?(.+?) holds (?:text in place of a number|numbers, but for )/;

/** The warning about codes such as -99 names its options in general. This fills in the column and the codes. */
export function withSettingsSpeltOut(detail) {
  const [, column, codes] = SUSPECT_CODES.exec(detail) ?? [];
  if (!column) return detail.replace("with the upload option types=COLUMN:numeric", "in `types`");
  const settings = codes.split(" or ").map((code) => `missing=${column}:${code}`);
  return detail
    .replace("the option `missing`", () => settings.join(" and "))
    .replace("types=COLUMN:", () => `types=${column}:`);
}

/** The [name, value] of each setting that a message writes as name=value. */
export function settingsIn(detail) {
  const matches = [...withSettingsSpeltOut(detail).matchAll(SETTING)];
  return matches.map((match) => match.slice(1).filter(Boolean));
}

/** The column that a message says has a few cells of text. It does not quote them, since they could name a patient. */
export const columnWithText = (detail) => TEXT_AMONG_NUMBERS.exec(detail)?.[1];
