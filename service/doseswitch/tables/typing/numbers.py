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

# A number whose point is surely a decimal mark. That excludes 1.234, which may be thousands.
SURE_FRACTION = re.compile(r"-?(?:0|[1-9][0-9]*)\.(?:[0-9]?|[0-9]{3,})[1-9]")
_MINUS = "−–‑－"  # noqa: RUF001
# Beside the point and the comma, these separate thousands.
_SPACES = " \u00a0\u202f\u2009'’"  # noqa: RUF001
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    """The pattern of a number that has this decimal mark."""
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACES}][0-9]{{3}})+)"
    finite = rf"(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+{_MINUS}-]?[0-9]+)?"
    return rf"^[+{_MINUS}-]?(?:{finite}|(?i:inf|infinity))$"


@dataclass(frozen=True)
class NumberSurvey:
    """How a column's spellings can be read as numbers. Each mask has an entry for each spelling."""

    cells: Spellings
    with_point: Bools
    """It is a number if the decimal mark is the point."""
    with_comma: Bools
    """It is a number if the decimal mark is the comma."""
    either_way: Bools
    """Such as 1,234: a number under both marks, but not the same one."""
    plain: Floats | None
    """The numbers, if every spelling is as a program would write it."""

    def votes(self, mark: str) -> int:
        """How many cells are numbers under this decimal mark, and not under the other."""
        under_mark = self.with_point if mark == "." else self.with_comma
        under_both = self.with_point & self.with_comma
        return int(self.cells.uses[under_mark & ~under_both].sum())

    @property
    def is_measurement(self) -> bool:
        """Whether it is a column of numbers, whatever a few of its cells hold."""
        is_number = self.with_point | self.with_comma
        if is_number.all():
            return True
        share_of_rows = self.cells.uses[is_number].sum() / self.cells.uses.sum()
        share_of_spellings = is_number.mean()
        different_numbers = is_number.sum()
        return bool(
            share_of_rows >= 0.9
            or (different_numbers > 4 and share_of_spellings > 2 / 3)
            or (different_numbers > 10 and share_of_rows > 0.5)
        )


def survey_numbers(cells: Spellings) -> NumberSurvey:
    """Find which spellings are numbers, under each decimal mark."""
    plain = None
    with suppress(pa.ArrowInvalid):
        cells.texts[:100].cast(pa.float64())  # failing on all of a long column is slow
        plain = cells.texts.cast(pa.float64()).to_numpy()
    with_point = np.ones(len(plain), dtype=bool) if plain is not None else cells.matching(_pattern("."))
    with_comma = cells.matching(_pattern(","))
    either_way = with_point & with_comma
    if either_way.any():
        either_way &= cells.matching("[.,]")
    return NumberSurvey(cells, with_point, with_comma, either_way, plain)


class NumberReader:
    """Reads a file's columns of numbers. Where one leaves its decimal mark in doubt, the others settle it."""

    def __init__(self, surveys: list[NumberSurvey], reading: Reading) -> None:
        self._reading = reading
        self._columns_with_mark = {mark: sum(survey.votes(mark) > 0 for survey in surveys) for mark in ".,"}
        self._columns_with_mark["."] += len(reading.plain_columns)

    def read(self, name: str, survey: NumberSurvey) -> Floats:
        """A number for each spelling; NaN for one that is text."""
        by_comma = survey.with_comma & ~survey.with_point & self._takes_commas(survey)
        if survey.either_way.any() and self._decimal_mark(name, survey) == ",":
            by_comma |= survey.either_way
        by_point = survey.with_point & ~by_comma
        if survey.plain is not None and by_point.all():
            return survey.plain
        numbers = np.full(len(by_point), np.nan)
        numbers[by_point] = self._parse(name, survey.cells.texts.filter(by_point), ".")
        numbers[by_comma] = self._parse(name, survey.cells.texts.filter(by_comma), ",")
        return numbers

    def _parse(self, name: str, texts: pa.Array, mark: str) -> Floats:
        """Parse spellings that are all numbers under this decimal mark."""
        without_thousands = pc.replace_substring_regex(texts, f"[{_OTHER_MARK[mark]}{_SPACES}]", "")
        if not without_thousands.equals(texts):
            self._reading.notes.append(f"{name}: thousands separators are read as such.")
        with_points = pc.replace_substring(without_thousands, ",", ".")
        if not with_points.equals(without_thousands):
            self._reading.notes.append(f"{name}: the comma is read as the decimal mark.")
        plain = pc.replace_substring_regex(with_points, f"[{_MINUS}]", "-")
        numbers: Floats = plain.cast(pa.float64()).to_numpy()
        return numbers

    def is_in_doubt(self, name: str, survey: NumberSurvey) -> bool:
        """Whether `read` would refuse the column, because nothing settles its decimal mark."""
        if not survey.either_way.any():
            return False
        try:
            self._decimal_mark(name, survey)
        except RefusalError:
            return True
        return False

    def _takes_commas(self, survey: NumberSurvey) -> bool:
        """Whether a spelling such as 1,2 is a number. Among decimal points, a lone one may be a list of codes."""
        if self._reading.options.decimal:
            return self._reading.options.decimal == ","
        in_most_columns = self._columns_with_mark[","] > self._columns_with_mark["."]
        return in_most_columns or survey.votes(",") > survey.cells.uses.sum() / 2

    def _decimal_mark(self, name: str, survey: NumberSurvey) -> str:
        """The decimal mark of a column with spellings such as 1,234. The column is refused if nothing settles it."""
        if self._reading.options.decimal:
            return self._reading.options.decimal
        marks = [mark for mark in ".," if survey.votes(mark)]
        if len(marks) == 1:
            return marks[0]

        has_semicolons = self._reading.separator == ";"
        if not marks:
            marks = [mark for mark in ".," if self._columns_with_mark[mark]]
            # Semicolons suggest decimal commas, and one column with points may only hold codes such as visit 3.1.
            is_weak = marks == ["."] and has_semicolons and self._columns_with_mark["."] == 1
            if len(marks) == 1 and not is_weak:
                note = f"{name}: the decimal mark is taken to be '{marks[0]}', as in other columns."
                self._reading.notes.append(note)
                return marks[0]

        has_commas = (survey.either_way & survey.cells.matching(",")).any()
        if not has_commas and not has_semicolons and "," not in marks:
            self._reading.notes.append(f"{name}: the point is taken as the decimal mark. If not, set `decimal`.")
            return "."
        example = "1,234" if has_commas else "1.234"
        raise unreadable(
            f"{name} has numbers written like {example}, where the mark may be decimal or may separate thousands. "
            "Set the upload option decimal=point or decimal=comma.",
            "decimal",
        )
