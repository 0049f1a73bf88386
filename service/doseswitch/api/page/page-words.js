// An analysis's refusals, warnings and checks, in the page's own words.

import { modelFields } from "./model-fields.js";
import { OPTION_GROUPS } from "./option-fields.js";
import { questionFields } from "./question-fields.js";
import { withSettingsSpeltOut } from "./reading-advice.js";
import { readingFields } from "./reading-fields.js";
import { Vocabulary } from "./vocabulary.js";
import { ESTIMATORS, MODELS } from "./words.js";

const modelNames = Object.entries(MODELS).flatMap(([name, label]) =>
  [name, `models.${name}`].map((spelling) => [spelling, `the model “${label}”`]),
);
const estimatorNames = Object.entries(ESTIMATORS).map(([name, label]) => [
  name,
  `the ${label.toLowerCase()} estimator`,
]);
const WORDS = {
  ...Object.fromEntries([...modelNames, ...estimatorNames]),
  "models.observed": "the “Model of dropout or censoring”",
  observed: "the “Model of dropout or censoring”",
  "models.selection.stepwise.candidates": "“Candidates”",
  known_probability: "“Known probabilities”",
  time_to_event: "time-to-event",
  censored: "a “Censoring flag”",
  pick: "“pick”",
  recode: "“recode”",
  filter: "“filter”",
};

const inSameCase = (word) => (whole) => (/^[A-Z]/.test(whole) ? word[0].toUpperCase() + word.slice(1) : word);

// A name that is also a plain word gets backticks where a sentence uses it as a name.
const BARE_NAMES = [
  [/\bselection's columns\b/g, "the columns of selection"],
  [/\bof a flexible selection\b/g, "of a flexible model"],
  [/(?<![\w.`])selection(?![\w.`]*\w| (?:model|probabilit|bias))/g, "`selection`"],
  [
    /(?<=\b(?:[Ii]n|from|for|fit of|Columns of|arm,) )observed(?= is |[.;:,]| did )|^observed(?= drops| has)/g,
    "`observed`",
  ],
  [
    /(?<=\b(?:[Ii]n|from|fit of|Columns of) )switching(?= did |[.;:,])|^switching(?= (?:cannot|drops|has|is))/g,
    "`switching`",
  ],
  [/(?<=Remove it from )(describe|subgroups)\b/g, "`$1`"],
  [/^(?:regression|semiparametric)\b|(?<=and )regression(?= uses)/g, "`$&`"],
  [/\bestimators is \["regression"\]/g, "`regression` is the only one"],
  [/(?<=bootstrap with )reselect\b/g, "`reselect`"],
  [/\bSet method to\b/g, "Set bootstrap.method to"],
];
// What one does to a request is not what one does to a form.
const ACTIONS = [
  [/\((?=`[a-z_.]+`\))/g, "(see "],
  [/leave out (?=`(?:switched|visits|reselect)`|inference\.bootstrap)/gi, inSameCase("untick ")],
  [/leave out (?=inference\.cluster|patient_id|`count`)/gi, inSameCase("clear ")],
  [/\b(?:add|set|use) (?=`switched`|`visits`|sensitivity\.[a-z_]+(?!\.?\w))/gi, inSameCase("tick ")],
  [/(?<!ick )`visits`/g, "the option `visits`"],
  [/^the option/, "The option"],
  [/\bimputation \(missing\.covariates "impute"\)/g, "imputed covariates"],
  [/(missing\.\w+) (?=")/g, "$1 set to "],
  // The list offers it only with visits, and then nothing else.
  [/(?<="weight") or "sequential"/g, ""],
  [/Recode those cells as numbers or blanks\./g, "If that text means missing, name it in `missing`. If not, mend it."],
  [/(?<="drop") to leave those patients out/g, ""],
  [/, by writing \{"flexible": FORMULA\} for each/g, ""],
  [/\bupload(?: the file(?: again)?)? with\b/g, "read the file again with"],
  [/(?:the )?(?:upload )?option (?=`missing`|types=)/g, ""],
];
// The parts of a result, the API's values, and the words of its validator.
const OTHER_TERMS = [
  [/(?:Each(?: visit)?|`sources\.trials`) says why,? in `error`/g, "The table says why"],
  [/ See `error`\./g, ""],
  [/\bthe fieller interval\b/g, "Fieller's interval"],
  [/\b([Tt]he) request\b/g, "$1 form"],
  [/\b(\w+)=(\w+) or \1=(\w+)/g, '$1=$2 or "$3"'],
  [/\bof plain (?=doubly_robust)/g, "of the plain "],
  [/\bhc3\b/g, "HC3"],
  [/\bgaussian(?= outcome\b)/g, "continuous"],
  [/\bbinomial(?= outcome\b)/g, "binary"],
  [/\bpoisson(?= outcome\b)/g, "count"],
  [/\buse binomial with\b/g, 'choose "binomial", with'],
  [/\b(change the|column or) family\b/g, "$1 kind of outcome"],
  [/\bList should have at least 1 item after validation, not 0\b/g, "give at least one"],
  [/\bList should have (at \w+ \d+) items? after validation\b/g, "give $1"],
  [/\b(?:Input|String) should\b/g, "it should"],
  [/, unable to parse string as an? \w+/g, ""],
];
const PHRASES = [...BARE_NAMES, ...ACTIONS, ...OTHER_TERMS];

const optionFields = Object.values(OPTION_GROUPS).flatMap((makeFields) => makeFields());
export const vocabulary = new Vocabulary(
  [...questionFields(), ...modelFields(), ...optionFields, ...readingFields()],
  WORDS,
);

/** `near` is the pointer of the field that the text concerns, if it has one. */
export const inPageWords = (text, near) => vocabulary.reword(withSettingsSpeltOut(text), near, PHRASES);
