"""What the words of a flag's level say. Each function gives None, or False, for words that it does not know."""

import re

from doseswitch.columns.levels import fold

_YES = {"1", "y", "yes", "true", "t"}
_NO = {"0", "n", "no", "false", "f"}
_NEGATION = r"\b(?:no|not|non|never|un|without) ?"
_SWITCH = r"(?:dose )?(?:switch|escalat|(?:up ?)?titrat|increase|change)"
_DEATH = r"\b(?:died|dead|deaths?|deceased)\b"
_EVENT = rf"(?:{_DEATH}|\b(?:event|relapsed?|progress(?:ed|ion)|recur(?:red|rence)|fail(?:ed|ure))\b)"
_NO_EVENT = rf"\b(?:censor(?:ed|ing)?|alive|living|ongoing)\b|{_NEGATION}{_EVENT}|{_EVENT} free"


def answer_of(level: str) -> bool | None:
    """True for a level such as Y or 1, and False for one such as N or 0."""
    word = fold(level)
    if word in _YES:
        return True
    if word in _NO:
        return False
    return None


def says_stayed(level: str) -> bool:
    """Whether a level says in words that the patient did not switch."""
    return bool(re.search(rf"{_NEGATION}{_SWITCH}|\b(?:stay|remain|maintain)", _plain(level)))


def says_event(level: str) -> bool | None:
    """True for a level such as Relapse, and False for one such as Censored or No relapse."""
    words = _plain(level)
    if re.search(rf"{_NEGATION}censored", words) or says_death(level):
        return True
    if re.search(_NO_EVENT, words):
        # "Alive with relapse" says both.
        return None if re.search(rf"\b(?:alive|living) (?:with )?{_EVENT}(?! free)", words) else False
    return True if re.search(_EVENT, words) else None


def says_death(level: str) -> bool:
    """Whether a level says that the patient died."""
    words = _plain(level)
    return bool(re.search(_DEATH, words)) and not re.search(rf"{_NEGATION}{_DEATH}", words)


def _plain(level: str) -> str:
    """A level as words in lower case, without punctuation."""
    return " ".join(re.findall(r"[^\W_]+", fold(level)))
