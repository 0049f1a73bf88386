"""The second program's verdict."""

from collections.abc import Iterator

from doseswitch.analysis.addons.verification import Verification
from doseswitch.reports import words
from doseswitch.reports.section import Section

_TEMPLATE = """\
<h3>A second program</h3>
<p>{{ section.verdict() }}{{ " It covered:" if own.checked }}</p>
<ul>{% for item in own.checked %}<li>{{ item }}</li>{% endfor %}</ul>
<p class="note">Both programs start from the same patients and model terms, so this checks the computation. It does not
check the reading of the data, or the assumptions.</p>
"""


class VerificationSection(Section[Verification]):
    template, is_sensitivity = _TEMPLATE, False

    def verdict(self) -> str:
        difference = self.own.largest_relative_difference
        size = "" if difference is None else f": the largest relative difference is {words.number(difference)}"
        reason = self.own.absent.get("largest_relative_difference", "")
        verb = "agrees" if self.own.agrees else "does not agree"
        return f"A second program {verb} with this result{size}. {reason}".strip()

    def alarm(self) -> str | None:
        return None if self.own.agrees else f"Do not use these numbers. {self.verdict()}"

    def method(self) -> str:
        return (
            "The primary estimate and its sandwich standard error were computed again by a second program, with "
            f"statsmodels and numerical derivatives, and the two {'agreed' if self.own.agrees else 'did not agree'}."
        )

    def summary(self) -> Iterator[str]:
        yield words.paragraph(self.verdict())
