// An analysis's refusals, warnings and checks, in the page's own words.

import { modelFields } from "./model-fields.js";
import { OPTION_GROUPS } from "./option-fields.js";
import { questionFields } from "./question-fields.js";
import { readingFields } from "./reading-fields.js";
import { Vocabulary } from "./vocabulary.js";
import { ESTIMATORS, MODELS } from "./words.js";

const modelNames = Object.entries(MODELS).flatMap(([name, label]) =>
  [name, `models.${name}`].map((spelling) => [spelling, `the model “${label}”`]),
);
const estimatorNames = Object.entries(ESTIMATORS).map(([name, label]) => [name, `the ${label.toLowerCase()} estimator`]);
const WORDS = {
  ...Object.fromEntries([...modelNames, ...estimatorNames]),
  "models.observed": "the “Model of dropout or censoring”",
  observed: "the “Model of dropout or censoring”",
  known_probability: "“Known probabilities”",
  time_to_event: "time-to-event",
  pick: "“pick”",
  recode: "“recode”",
  filter: "“filter”",
};

// A name that is also a plain word is put in backticks here, where a sentence uses it as a name.
const PHRASES = [
  [/(?:Each says|`sources\.trials` says) why,? in `error`/g, "The table says why"],
  [/ See `error`\./g, ""],
  [/, by writing \{"flexible": FORMULA\} for each/g, ""],
  [/\bestimators is \["regression"\]/g, "`regression` is the only one"],
  [/\bSet method to\b/g, "Set bootstrap.method to"],
  [/([Ll])eave out (?=`(?:switched|visits|reselect)`|inference\.bootstrap)/g, (_, first) => (first === "L" ? "Untick " : "untick ")],
  [/([Ll])eave out (?=inference\.cluster|patient_id|`count`)/g, (_, first) => (first === "L" ? "Clear " : "clear ")],
  [/\b(?:Add|Set) (?=`switched`|`visits`|sensitivity\.[a-z_]+(?![.\w]))/g, "Tick "],
  [/\buse `visits`/g, "tick `visits`"],
  [/(?<=\w )`visits`(?<!ick `visits`)|`visits`(?= needs| and)/g, "the option `visits`"],
  [/\bimputation \(missing\.covariates "impute"\)/g, "imputed covariates"],
  [/\bof a flexible selection\b/g, "of a flexible model"],
  [/(?<![\w.`])selection(?![\w.`]*\w| (?:model|probabilit|bias))/g, "`selection`"],
  [/(?<=\b(?:in|from|fit of|Columns of|arm,) )observed(?= is |[.;:,]| did )|^observed(?= drops| has)/g, "`observed`"],
  [/(?<=\b(?:in|In|from|fit of|Columns of) )switching(?= did |[.;:,])|^switching(?= (?:cannot|drops|has|is))/g, "`switching`"],
  [/(?<=Remove it from )(describe|subgroups)\b/g, "`$1`"],
  [/^(regression|semiparametric)\b/g, "`$1`"],
  [/\bhc3\b/g, "HC3"],
  [/\ba gaussian outcome\b/g, "a continuous outcome"],
  [/\b([Aa]) binomial outcome\b/g, "$1 binary outcome"],
  [/\b([Aa]) poisson outcome\b/g, "$1 count outcome"],
  [/\buse binomial with\b/g, 'choose "binomial", with'],
  [/\b(change the|column or) family\b/g, "$1 kind of outcome"],
  [/(?:the )?(?:upload )?option (?=`missing`|types=)/g, ""],
  [/\bInput should be\b/g, "it should be"],
  [/, unable to parse string as an? \w+/g, ""],
];

const optionFields = Object.values(OPTION_GROUPS).flatMap((makeFields) => makeFields());
export const vocabulary = new Vocabulary([...questionFields(), ...modelFields(), ...optionFields, ...readingFields()], WORDS);

/** `near` is the pointer of the field that the text concerns, if it has one. */
export const inPageWords = (text, near) => vocabulary.reword(text, near, PHRASES);
