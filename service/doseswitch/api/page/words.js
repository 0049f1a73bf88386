// Numbers and names for a reader, rounded as the report rounds them.

const NONE = "–";

export const ESTIMATORS = {
  doubly_robust: "Doubly robust",
  semiparametric: "Semiparametric",
  regression: "Regression",
  early_adjusted: "Early-adjusted",
  history_adjusted: "History-adjusted",
};
export const MODELS = {
  target_outcome: "Outcome in the target arm",
  source_outcome: "Outcome in the source arm",
  selection: "Being in the target trial",
  switching: "Switching",
};

/** To three digits of `scale`, such as the standard error. */
export function number(value, scale) {
  if (value == null) return NONE;
  const size = Math.abs(scale || value) || 1;
  if (size < 1e-4 || Math.abs(value) >= 1e9) return value.toExponential(2).replaceAll("-", "−");
  const digits = Math.max(0, 2 - Math.floor(Math.log10(size)));
  const text = value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return text.replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

/** As "lower to upper", to the digits of `scale`. Fieller's interval may be two rays, or the whole line. */
export function interval(limits, scale, write = number) {
  if (!limits) return NONE;
  if (limits.bounded !== false) return `${write(limits.lower, scale)} to ${write(limits.upper, scale)}`;
  return limits.excluded ? `outside ${interval(limits.excluded, scale, write)}` : "unbounded";
}

/** To three decimals. */
export function pValue(value) {
  if (value == null) return NONE;
  return value < 0.001 ? "<0.001" : value.toFixed(3);
}

export const percent = (share) => (share == null ? NONE : `${(share * 100).toFixed(1)}%`);
export const confidence = (level) => `${Number((level * 100).toPrecision(6))}%`;
export const whole = (count) => count.toLocaleString("en-US");
export const counted = (count, noun, plural = `${noun}s`) => `${whole(count)} ${count === 1 ? noun : plural}`;
export const moment = (iso) => new Date(iso).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
export const fromCode = (code) => code[0].toUpperCase() + code.slice(1).replaceAll("_", " ");
export const jobTitle = ({ name, request: { outcome, arm } }) =>
  name || `${outcome.column}: ${arm.target} against ${[arm.source].flat().join(" or ")}`;

/** With visits, the service counts patients, who have several rows each. */
export const leftOutInWords = ({ rows, detail }, { visits }) =>
  `Left out, ${counted(rows, visits ? "patient" : "row")}: ${detail}.`;

/** What the service gives when a request names no estimator. The extensions are never a default. */
export const PAPERS_ESTIMATORS = ["doubly_robust", "semiparametric", "regression"];
