"""What a column's name suggests. A name only ever settles what the values leave in doubt."""

import re

_NUMBERED = r"(?: ?(?:id|no|nr|num|number|code))"
_PERSON = r"(?:u?subj|sub(?= ?id)|subject|pat|patient|pt(?= ?(?:id|no))|participant|person|volunteer|record)"
_PLACE = r"(?:site|cent(?:re|er)|clinic|hospital|inv|investigator|poolinv|country|region|cluster|practice|ward)"
_PATIENT = re.compile(rf"(?:^| ){_PERSON}{_NUMBERED}?$|^(?:[psu]?id|mrn|(?:study|rand|screening){_NUMBERED})$")
_SITE = re.compile(rf"(?:^| ){_PLACE}(?:{_NUMBERED}| ?name| ?gr\d*)?$")
_CODE = re.compile(r"(?:^| )(?:id|no|nr|number|code|identifier|kit|lot|batch|version|icd ?\d*)$")
# As in "cost per patient" and "date seen at clinic".
_PHRASE = re.compile(r"(?:^| )(?:date|per|at|in|to|from|since|age|weight|height)(?: |$)")
_VISIT = re.compile(
    r"visit|(?:^| )(?:ady|paramcd|week|month|day|time ?point|period|cycle|wave|occasion|event name|time)(?: |$)"
)
_MEASURE = re.compile(
    r"(?:^| )(?:age|aval|base|baseline|bmi|change|p?chg|dose|height|weight|score|value|result|outcome)(?:bl)?(?: |$)"
)


def _words(name: str) -> str:
    """`patientID`, `PATIENT_ID` and `Patient ID.` are all `patient id`."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("#", " no")
    return " ".join(re.findall(r"[^\W_]+", parted)).lower()


def _names(kind: re.Pattern[str], name: str) -> bool:
    return bool(kind.search(words := _words(name))) and not _PHRASE.search(words)


def names_patient(name: str) -> bool:
    return name.upper() != "STUDYID" and _names(_PATIENT, name)


def names_person(name: str) -> bool:
    """More surely than ID does, which may number the rows."""
    return names_patient(name) and bool(re.search("subj|pat|participant", name.lower()))


def names_group(name: str) -> bool:
    """Of patients who were put together for being alike."""
    return bool(re.search(r"(?:^| )(?:pair|match|strat|subclass|block|zip|post ?code|family|household)", _words(name)))


def names_site(name: str) -> bool:
    return _names(_SITE, name)


def names_identifier(name: str) -> bool:
    return names_patient(name) or names_site(name) or _names(_CODE, name)


def names_visit(name: str) -> bool:
    return bool(_VISIT.search(_words(name)))


def names_measurement(name: str) -> bool:
    return bool(_MEASURE.search(_words(name)))
