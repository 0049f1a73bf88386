"""A message for a caller, reworded for a reader who has never seen a request.

A warning tells its caller which field to set, and a stored one cannot be written again. So the report translates. A
test reads every warning in the source, and fails if one still names a field after that.
"""

import re

from doseswitch.analysis.result.naming import anonymous_message
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.reports.text.words import ESTIMATORS, MODELS_IN_PROSE

# Whole instructions come first, since they hold the names that follow.
_INSTRUCTIONS = {
    r" \(`[\w.]+`\)": "",
    r" (?:Each(?: visit)?|`sources\.trials`) says why,? in `error`\.": "",
    r", by writing \{\"flexible\": FORMULA\} for each": "",
    r"set inference\.cluster to \".*?\"(?=\.)": "treat them as clusters",
    r"leave out inference\.cluster": "ignore the clusters",
    r"set sensitivity\.placebo": "ask for the placebo check",
    r"set outcome\.family to \"time_to_event\"": "analyse it as a time to an event",
    r"set imputation\.column to": "pool them, as numbered by",
    r"set method to \"bayesian\"": "use the Bayesian bootstrap",
    r"set missing\.\w+ to \"drop\"": "choose",
    r"set missing\.covariates to \"impute\"": "choose",
    r"(?<=imputation), or to \"drop\"": ", or",
    r"name death in outcome\.competing": "name death as a competing event",
    r"name the column that shows it in patient_id": "name the column that identifies them",
    r"name the column that numbers them in imputation\.column": "pool them",
    r"list them all in `censored\.yes`": "list them all as censored",
    r"`censored\.yes` is the level": "the level that marks censoring is that",
    r"`switched\.yes`": "the level that marks a switch",
    r"leave out `switched`": "leave out the switch flag",
    r"use `visits`": "analyse the data by visit",
    r"a bootstrap with reselect": "a bootstrap that repeats the search",
    r"the fieller interval": "Fieller's interval",
    r"use hc3": "use the HC3 variance",
    r"with (?:the option `missing`|missing=.*?(?=, or recode))": "with that value marked as missing",
    r"with (?:the upload option )?types=.*?:(?:verbatim|text|numeric)": "with the column's type stated",
    r"set `(?:header_row|footer_rows|label_rows)`(?: and `label_rows`| to \d+)?": "upload the file again, and say so",
    r" An upload that sets these options itself gives no such warning\.": "",
    r"a `(recode|filter)` step": r"a \1 step",
}
_NAMES = {
    "target_outcome": MODELS_IN_PROSE["target_outcome"],
    "source_outcome": MODELS_IN_PROSE["source_outcome"],
    "models.selection": "a selection model",
    "visits.order": "the list of visits",
    "visits.history": "the history",
    "trial.source": "the sources",
    "omitted_covariate": "an omitted covariate",
    **{name: f"the {title.lower()} estimator" for name, title in ESTIMATORS.items() if "_" in name},
}
# These models are named by plain words, so only their place in a sentence shows that the model is meant.
_PLAIN_MODEL = "(?P<model>selection|switching|observed)"
_MODEL_PLACES = (
    rf"(?P<before>\b(?:[Ii]n|of|for|and|[Uu]nless) ){_PLAIN_MODEL}(?=[,.;:]|'s | too\b| and | (?:is|are|has|did) )",
    rf"(?P<before>^|[,:.] ){_PLAIN_MODEL}(?= (?:is separated|drops|cannot|did not) ?)",
)


def in_prose(text: str | AnalysisWarning) -> str:
    """A warning or another message, with no field of a request in it, and no patient named."""
    if isinstance(text, AnalysisWarning):
        text = anonymous_message(text)
    for pattern, replacement in _INSTRUCTIONS.items():
        text = _reworded(text, pattern, replacement, re.IGNORECASE)
    for pattern in _MODEL_PLACES:
        text = re.sub(pattern, _name_the_model, text)
    text = re.sub(r"(?<=[ (])-(?=\d)", "−", text)
    for name, replacement in _NAMES.items():
        # In quotes it is a caller's level, and in capitals a caller's column.
        text = _reworded(text, rf"(?<![\w.'`]){re.escape(name)}(?![\w`]|'(?!s\b))", replacement)
    return text


def _reworded(text: str, pattern: str, replacement: str, flags: int = 0) -> str:
    return re.sub(pattern, lambda found: _in_place(found, found.expand(replacement)), text, flags=flags)


def _name_the_model(found: re.Match[str]) -> str:
    before = found["before"]
    name = MODELS_IN_PROSE[found["model"]]
    return before + (_capitalised(name) if before in ("", ". ") else name)


def _in_place(found: re.Match[str], words: str) -> str:
    """The words, with a capital if what they replace began a sentence."""
    before = found.string[: found.start()]
    return _capitalised(words) if not before or before.endswith(". ") else words


def _capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]
