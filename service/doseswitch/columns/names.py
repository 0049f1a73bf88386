"""What a column's name suggests. A name only ever settles what the values leave in doubt."""

import re
from functools import lru_cache

_NUMBERED = r"(?: ?(?:id|identifier|no|nr|num|number|nummer|code))"
_OF_TRIAL = r"^(?:(?:unique|study|trial|clinical|pooled|original|site) )?"
_PERSON = r"(?:u?subj|sub(?= ?id)|subject|pat|patient(?:en)?|pt(?= ?(?:id|no))|participant|person|proband|record)"
_PLACE = r"(?:site|cent(?:re|er)|zentrum|clinic|hospital|inv|investigator|poolinv|country|region|cluster|practice|ward)"
_PATIENT = re.compile(
    rf"{_OF_TRIAL}{_PERSON}$|(?:^| ){_PERSON}{_NUMBERED}$|^(?:[psu]?id|mrn|(?:study|rand\w*|screening){_NUMBERED})$"
)
_SITE = re.compile(rf"{_OF_TRIAL}{_PLACE}$|(?:^| ){_PLACE}(?:{_NUMBERED}| ?name| ?gr\d*)$")
_CODE = re.compile(
    rf"(?:^| )(?:id|code|identifier)$|^(?:kit|lot|batch|version|icd ?\d*){_NUMBERED}?$|(?:sample|case|file){_NUMBERED}$"
)
_VISIT = re.compile(
    r"visit|(?:^| )(?:ady|paramcd|week|month|day|time ?point|period|cycle|wave|occasion|event name|time)(?: |$)"
)
_MEASURE = re.compile(
    r"(?:^| )(?:age|aval|base|baseline|bmi|change|p?chg|dose|height|weight|score|value|result|outcome)(?:bl)?(?: |$)"
)


@lru_cache(4096)
def _words(name: str) -> str:
    """`patientID`, `PATIENT_ID` and `Patient ID.` are all `patient id`."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("#", " no")
    return " ".join(re.findall(r"[^\W_]+", parted)).lower()


def names_patient(name: str) -> bool:
    return name.upper() != "STUDYID" and bool(_PATIENT.search(_words(name)))


def names_person(name: str) -> bool:
    """More surely than ID does, which may number the rows."""
    return names_patient(name) and bool(re.search("subj|pat|participant", name.lower()))


def names_group(name: str) -> bool:
    """Of patients who were put together for being alike."""
    return bool(re.search(r"(?:^| )(?:pair|match|strat|subclass|block|zip|post ?code|family|household)", _words(name)))


def names_site(name: str) -> bool:
    return bool(_SITE.search(_words(name)))


def names_centre(name: str) -> bool:
    """A site, and not something as wide as a country."""
    return names_site(name) and not re.search("country|region", name.lower())


def names_censoring(name: str) -> bool:
    """Such a flag is 0 for an event."""
    return bool(re.search(r"(?:^| )(?:cnsr|cens|censor|censored|censoring)(?: |$)", _words(name)))


def names_duration(name: str) -> bool:
    return bool(re.search(r"(?:^| )(?:aval|time|days|weeks|months|years|tte|os|pfs)(?: |$)|dur|surv", _words(name)))


def names_event(name: str) -> bool:
    return bool(re.fullmatch(r"(?:event|evnt|status|died|death|dth|dead|relapsed?) ?(?:fl|flag)?", _words(name)))


def names_identifier(name: str) -> bool:
    return names_patient(name) or names_site(name) or bool(_CODE.search(_words(name)))


def names_birth(name: str) -> bool:
    return bool(re.search(r"brth|birth|born|(?:^| )dob(?: |$)", _words(name)))


def names_visit(name: str) -> bool:
    return bool(_VISIT.search(_words(name)))


def names_measurement(name: str) -> bool:
    return bool(_MEASURE.search(_words(name)))
