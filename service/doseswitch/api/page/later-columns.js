// Which columns seem to have been measured after baseline. Adjusting for one can remove the effect itself.

// ADaM's and SDTM's names, by what they describe.
const LATER_NAMES = [
  /^(aval|p?chg)(c|u|cat?\d+n?)?$|^(r2base|m?crit\d+.*|shift\d+n?|cnsr|evntdesc|cnsdtdsc)$/, // results
  /^(a?visit(n|num|dy)?|ady|adtm?|atpt.*|aw(range|target|tdiff|lo|hi|u)|visnumen|assessdy|days|weeks|months)$/, // the time of a row
  /^(param(cd|n|typ)?|parcat\d+n?|dtype|anl\d\dfl|ablfl|ontrtfl|src(dom|var|seq)|[a-z]{1,2}seq)$/, // the kind of row
  /^(ex(dos|trt|st|en).*|a(st|en)d[ty]|trt(\d\d)?[ap]n?|(act)?arm(cd)?|trtdur.?|avgdd|tr(t|\d\d)edtm?|trcmp.*)$/, // treatment
  /^(eo[st](stt|dt|dy|fl)|dc[st]?reas.*|dcdecod|dsraefl|comp.*fl|dth.*|lstalvdt|rfp?end(t|tc)?)$/, // the end of study
  /^(pprotfl|ppsfl|efffl|firstd(y|os)|topd(y|os)|nodose|undated|step(down|back))$/,
];
// Words in any name or label.
const LATER_WORDS = new RegExp(
  String.raw`\b(switch|swi?tch|titrat|escalat|stepped|dos(e|es|ing)\b|cumdose|exposure|complet|discon|withdr|drop ?out|` +
    String.raw`respon|remi(ssion|tter)|relapse|outcome|change|p?chg\b|censor|death|died|adverse|follow ?up|events?\b|final|` +
    String.raw`end of|last|post ?base|(week|wk|day|month|visit) ?[1-9]|(weeks|days|months) (on|of|at risk)|time (to|at risk))`,
);
const BASELINE_WORDS = /(?<!from |post |to )\b(base|screen|prior|previous|hist|initial|pre )|bl\b/;
const DATES = ["date", "datetime"];
const EARLY_DATES = /^(brth|birth|dob|rand|rfic|rfst|scr|enr|trtsdt|tr01sdt)/;

/** Such as "dose week 4", for DOSE_WEEK4 and for doseWeek4. */
const inWords = (text) =>
  text
    .replace(/([a-z])([A-Z\d])/g, "$1 $2")
    .replace(/[_.-]/g, " ")
    .toLowerCase();

/** A date counts as later if it falls after the start on average; or if the data has no start, unless its name says so. */
function isLaterDate(column, dataset) {
  if (EARLY_DATES.test(column.name.toLowerCase())) return false;
  const start = dataset.columns.find(({ name }) => /^(trtsdt|randdt|rfstdtc)$/i.test(name));
  if (!DATES.includes(start?.type) || !start.mean || !column.mean) return true;
  // ISO 8601 sorts as text.
  return column.mean.slice(0, 10) > start.mean.slice(0, 10);
}

/** Whether a column's name, label or dates suggest that it was measured after baseline. */
export function seemsLater(column, dataset) {
  if (LATER_NAMES.some((pattern) => pattern.test(column.name.toLowerCase()))) return true;
  if (DATES.includes(column.type)) return isLaterDate(column, dataset);
  const words = inWords(`${column.name} ${column.label ?? ""}`);
  return LATER_WORDS.test(words) && !BASELINE_WORDS.test(words);
}
