"""What a column's name suggests. A name only ever settles what the values leave in doubt."""

import re
from functools import lru_cache

# The patterns are matched against a name's words, as `_words` gives them.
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
_ENDPOINT = r"(?:os|[pderm]fs|tt[epr]|dor)"
_FLAG = r"(?:fl|flag|fn|ind|yn)?\d*"
_EVENT = (
    r"(?:event|evnt|evt|status|died|death|dth|dead|deceased|relapsed?|progress(?:ed|ion)|recur(?:red|rence)?|failed)"
)
_NEGATION = r"(?:^| )(?:no|not|non|never|un) ?"
_SWITCH = r"(?:switch|swi?tch|sw(?:fl|fn)?(?: |$)|escal|(?:up ?)?titr|increas|dose ?up)"


@lru_cache(4096)
def _words(name: str) -> str:
    """A name as words in lower case: `patientID`, `PATIENT_ID` and `Patient ID.` are all `patient id`."""
    without_camel_case = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = re.findall(r"[^\W_]+", without_camel_case.replace("#", " no"))
    return " ".join(words).lower()


def names_patient(name: str) -> bool:
    """Whether the name is that of a patient's identifier, such as USUBJID or ID."""
    return name.upper() != "STUDYID" and bool(_PATIENT.search(_words(name)))


def names_person(name: str) -> bool:
    """Whether the name is that of a patient's identifier, and says so. A plain ID may only number the rows."""
    return names_patient(name) and bool(re.search("subj|pat|participant", name.lower()))


def names_trial(name: str) -> bool:
    """Whether the name is that of the trial that a patient is in, such as STUDYID."""
    return bool(re.fullmatch(r"(?:study|trial|protocol)(?: ?(?:id|name))?", _words(name)))


def names_arm(name: str) -> bool:
    """Whether the name is that of a treatment arm, such as TRT01P or ARM."""
    return bool(
        re.fullmatch(r"trt(?:01)?[pa]n?|trt|(?:act)?arm(?:cd)?|treatment(?: (?:arm|group))?|group", _words(name))
    )


def names_completion(name: str) -> bool:
    """Whether the name says who completed the trial or left it, as COMPLFL, COMP24FL and EOSSTT do."""
    completed = r"comp(?:l|lt|letion|lete[dr]?s?|l?\d+)"
    left = r"(?:discon(?:t|tinued|tinuation)?|drop(?:ped)? ?out|withdr[ae]wn?)"
    return bool(re.fullmatch(rf"(?:{completed}|{left}) ?{_FLAG}|eo[st]stt|dc[st]reas|dcdecod|dcreascd", _words(name)))


def names_per_protocol(name: str) -> bool:
    """Whether the name is that of the per-protocol set's flag, such as PPROTFL."""
    return bool(re.fullmatch(rf"(?:pprot|pps?|per ?protocol) ?{_FLAG}", _words(name)))


def names_group(name: str) -> bool:
    """Whether the name is that of a group of patients who are alike, such as a matched pair or a stratum."""
    return bool(re.search(r"(?:^| )(?:pair|match|strat|subclass|block|zip|post ?code|family|household)", _words(name)))


def names_site(name: str) -> bool:
    """Whether the name is that of a place, such as a site, an investigator or a country."""
    return bool(_SITE.search(_words(name)))


def names_centre(name: str) -> bool:
    """Whether the name is that of a site, and not of something as wide as a country."""
    return names_site(name) and not re.search("country|region", name.lower())


def names_copy(name: str) -> bool:
    """Whether the name is one that SAS, R, Stata, SPSS or ADaM gives to the number of an imputed copy."""
    # IMP alone is not enough, since it also stands for the investigational medicinal product.
    return name == ".imp" or bool(re.fullmatch(rf"imputation{_NUMBERED}?|imp{_NUMBERED}|mi m|mj", _words(name)))


def names_censoring(name: str) -> bool:
    """Whether the name is that of a censoring flag, such as CNSR, which is 0 for an event."""
    return bool(re.search(rf"(?:^| ){_ENDPOINT}?(?:cnsr|cens|censor|censored|censoring){_FLAG}(?: |$)", _words(name)))


def names_duration(name: str) -> bool:
    """Whether the name could be that of a time to an event, such as AVAL, OS or SURVTIME."""
    return bool(re.search(r"(?:^| )(?:aval|time|days|weeks|months|years|tte|os|pfs)(?: |$)|dur|surv", _words(name)))


def names_event(name: str) -> bool:
    """Whether the name is that of a flag that is 1 for an event, such as OS_EVENT or DTHFL.

    EVENT_FREE passes too, so ask `names_freedom_from_event` first.
    """
    pattern = rf"(?:^| ){_ENDPOINT}?{_EVENT}{_ENDPOINT}?{_FLAG}(?: |$)|{_NEGATION}cens|^(?:fustat|delta)$"
    return bool(re.search(pattern, _words(name)))


def names_freedom_from_event(name: str) -> bool:
    """Whether the name is that of a flag that is 0 for an event, such as CNSR, ALIVE or EVENT_FREE."""
    words = _words(name)
    if names_censoring(name):
        return not re.search(rf"{_NEGATION}cens", words)
    return bool(re.search(rf"{_NEGATION}{_EVENT}|{_EVENT} ?free{_FLAG}$|(?:^| )(?:alive|survived)", words))


def names_switching(name: str) -> bool:
    """Whether the name is that of a flag that is yes for a patient who switched, such as SWITCHFL.

    NOSWITCH passes too, so ask `names_staying` first.
    """
    return bool(re.search(_SWITCH, _words(name)))


def names_staying(name: str) -> bool:
    """Whether the name is that of a flag that is yes for a patient who did not switch, such as STAYED or NOSWITCH."""
    words = _words(name)
    if names_switching(name):
        return bool(re.search(rf"{_NEGATION}(?:dose ?)?{_SWITCH}", words))
    return bool(re.search(rf"(?:^| )(?:stay|remain|maint|kept|same|stable|(?:on ?)?low)|{_NEGATION}ch(?:an)?g", words))


def names_response(name: str) -> bool:
    """Whether the name is that of a flag that says whether the patient got better, such as RESPONDER."""
    pattern = rf"(?:^| )(?:resp|response|responder|responded|remission|remitter){_FLAG}(?: |$)"
    return bool(re.search(pattern, _words(name)))


def names_baseline(name: str) -> bool:
    """Whether the name is that of something measured before treatment, such as BASE, WEIGHTBL, pre_score or Y0."""
    pattern = r"(?:^| )(?:bas[ev]|bsl|bl|pre(?: |$|v|t)|prior|screen|initial|entry|start|hist)|(?:bl|base|(?<!\d)0)$"
    return bool(re.search(pattern, _words(name)))


def names_identifier(name: str) -> bool:
    """Whether the name is that of a code and not of a quantity: a patient's, a site's, a kit's or the like."""
    return names_patient(name) or names_site(name) or bool(_CODE.search(_words(name)))


def names_birth(name: str) -> bool:
    """Whether the name is that of a date of birth, such as BRTHDT or DOB."""
    return bool(re.search(r"brth|birth|born|(?:^| )dob(?: |$)", _words(name)))


def names_visit(name: str) -> bool:
    """Whether the name is that of something that tells a patient's rows apart, such as AVISIT, WEEK or PARAMCD."""
    return bool(_VISIT.search(_words(name)))


def names_measurement(name: str) -> bool:
    """Whether the name is that of a common measurement, such as AGE, AVAL or DOSE."""
    return bool(_MEASURE.search(_words(name)))
