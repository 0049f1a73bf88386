"""Numbers as people write them: either decimal mark, thousands separators, a typographic minus."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Bools, Floats
from doseswitch.errors import RefusalError
from doseswitch.tables.raw import Reading, unreadable
from doseswitch.tables.typing.spellings import Spellings

# Not 1.234, which may be thousands.
SURE_FRACTION = re.compile(r"-?(?:0|[1-9][0-9]*)\.(?:[0-9]?|[0-9]{3,})[1-9]")
_MINUS, _SPACES = "−–‑－", " \u00a0\u202f\u2009'’"  # noqa: RUF001
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACES}][0-9]{{3}})+)"
    finite = rf"(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+{_MINUS}-]?[0-9]+)?"
    return rf"^[+{_MINUS}-]?(?:{finite}|(?i:inf|infinity))$"


@dataclass(frozen=True)
class Survey:
    """How a column's spellings can be read as numbers. Each mask has an entry for each spelling."""

    cells: Spellings
    with_point: Bools
    with_comma: Bools
    either_way: Bools
    """Such as 1,234: a number under both marks, but not the same one."""
    plain: Floats | None
    """The numbers, if every spelling is as a program would write it."""

    def votes(self, mark: str) -> int:
        """The cells that are numbers under this decimal mark alone."""
        only = self.with_point & ~self.with_comma if mark == "." else self.with_comma & ~self.with_point
        return int(self.cells.uses[only].sum())

    @property
    def is_measurement(self) -> bool:
        """Whether it is a column of numbers, whatever a few of its cells hold."""
        numeric = self.with_point | self.with_comma
        if numeric.all():
            return True
        share = self.cells.uses[numeric].sum() / self.cells.uses.sum()
        return bool(
            share >= 0.9 or (numeric.sum() > 4 and numeric.mean() > 2 / 3) or (numeric.sum() > 10 and share > 0.5)
        )


def survey_numbers(cells: Spellings) -> Survey:
    plain = None
    with suppress(pa.ArrowInvalid):
        cells.texts[:100].cast(pa.float64())  # failing on all of a long column is slow
        plain = cells.texts.cast(pa.float64()).to_numpy()
    with_point = np.ones(len(plain), dtype=bool) if plain is not None else cells.matching(_pattern("."))
    with_comma = cells.matching(_pattern(","))
    either_way = with_point & with_comma
    if either_way.any():
        either_way &= cells.matching("[.,]")
    return Survey(cells, with_point, with_comma, either_way, plain)


class NumberReader:
    """Reads each column in the light of the whole file."""

    def __init__(self, surveys: list[Survey], reading: Reading) -> None:
        self._reading = reading
        self._votes = {mark: sum(survey.votes(mark) > 0 for survey in surveys) for mark in ".,"}
        self._votes["."] += len(reading.plain_columns)

    def read(self, name: str, survey: Survey) -> Floats:
        """A number for each spelling; NaN for one that is text."""
        commas = survey.with_comma & ~survey.with_point & self._takes_commas(survey)
        if survey.either_way.any() and self._settle(name, survey) == ",":
            commas |= survey.either_way
        points = survey.with_point & ~commas
        if survey.plain is not None and points.all():
            return survey.plain
        numbers = np.full(len(points), np.nan)
        for mark, chosen in ((".", points), (",", commas)):
            texts = survey.cells.texts.filter(chosen)
            bare = pc.replace_substring_regex(texts, f"[{_OTHER_MARK[mark]}{_SPACES}]", "")
            decimals = pc.replace_substring(bare, ",", ".")
            numbers[chosen] = pc.replace_substring_regex(decimals, f"[{_MINUS}]", "-").cast(pa.float64()).to_numpy()
            if not bare.equals(texts):
                self._reading.notes.append(f"{name}: thousands separators are read as such.")
            if not decimals.equals(bare):
                self._reading.notes.append(f"{name}: the comma is read as the decimal mark.")
        return numbers

    def is_in_doubt(self, name: str, survey: Survey) -> bool:
        """Whether reading it would be refused."""
        with suppress(RefusalError):
            return bool(survey.either_way.any()) and not self._settle(name, survey)
        return True

    def _takes_commas(self, survey: Survey) -> bool:
        """Among decimal points, a lone 1,2 may be a list of codes."""
        if self._reading.options.decimal:
            return self._reading.options.decimal == ","
        return self._votes[","] > self._votes["."] or survey.votes(",") > survey.cells.uses.sum() / 2

    def _settle(self, name: str, survey: Survey) -> str:
        if self._reading.options.decimal:
            return self._reading.options.decimal
        own = [mark for mark in ".," if survey.votes(mark)]
        shown = own or [mark for mark in ".," if self._votes[mark]]
        # Semicolons suggest decimal commas, and one column with points may only hold codes such as visit 3.1.
        if len(shown) == 1 and (own or shown == [","] or self._reading.separator != ";" or self._votes["."] > 1):
            if not own:
                self._reading.notes.append(
                    f"{name}: the decimal mark is taken to be '{shown[0]}', as in other columns."
                )
            return shown[0]
        has_commas = (survey.either_way & survey.cells.matching(",")).any()
        if not has_commas and self._reading.separator != ";" and "," not in shown:
            self._reading.notes.append(f"{name}: the point is taken as the decimal mark. If not, set `decimal`.")
            return "."
        example = "1,234" if has_commas else "1.234"
        raise unreadable(
            f"{name} has numbers written like {example}, where the mark may be decimal or may separate thousands. "
            "Set the upload option decimal=point or decimal=comma.",
            "decimal",
        )
