"""The second program's verdict."""

from collections.abc import Iterator

from doseswitch.analysis.addons.verification import Verification
from doseswitch.reports.section import Section
from doseswitch.reports.text import words

_FIGURES = {
    "estimate": "The primary estimate",
    "std_errors.sandwich": "Its sandwich standard error",
    "components.target_mean.estimate": "The figure on the target arm's treatment",
    "components.transported_mean.estimate": "The transported figure",
    "components.switch_probability.estimate": "The share who switched",
    "switchers.actual.estimate": "The switchers' own figure",
    "std_errors.hc3": "The estimate's HC3 standard error",
    "std_errors.paper": "Its standard error by the paper's appendix A.3",
    "std_errors.cluster": "Its jackknife standard error",
    "std_error": "The standard error that its interval and p-value use",
}
_TEMPLATE = """\
<h3>A second program</h3>
<p>{{ section.verdict() }}{{ " It covered these figures, and no others." if reported.checked }}</p>
{% if reported.checked %}
<ul>{% for figure in section.covered() %}<li>{{ figure }}</li>{% endfor %}</ul>
<p class="note">Both programs start from the same patients and model terms, so this checks the computation. It does not
check the reading of the data, or the assumptions.</p>
{% endif %}
"""


class VerificationSection(Section[Verification]):
    """Whether the second program agrees, and which figures it covered."""

    template = _TEMPLATE
    is_sensitivity = False

    def verdict(self) -> str:
        """Whether the two programs agree, and how closely."""
        difference = self.reported.largest_relative_difference
        if difference is None:
            return f"This result is not verified. {self.reported.absent.get('largest_relative_difference', '')}"
        verb = "agrees" if self.reported.agrees else "does not agree"
        verdict = (
            f"A second program {verb} with this result: the largest relative difference is {words.number(difference)}."
        )
        return verdict if self._covers_the_interval() else f"{verdict} It did not check the interval's standard error."

    def _covers_the_interval(self) -> bool:
        """A stored result may have had its sandwich error verified, and no other."""
        return any(path.endswith(f".std_errors.{self.primary.variance_method}") for path in self.reported.checked)

    def covered(self) -> list[str]:
        """The checked figures in words. A path in the result that has no words here stands as it is."""
        start = f"estimates.{self.request.estimators[0]}."
        return [_FIGURES.get(path.removeprefix(start), path) for path in self.reported.checked]

    def alarm(self) -> str | None:
        """A warning above the answer, unless the two programs agree."""
        return None if self.reported.agrees else f"Do not rely on these numbers. {self.verdict()}"

    def method(self) -> str:
        """What was computed again, and whether it agreed."""
        if self.reported.largest_relative_difference is None:
            return "A second program tried to compute the primary estimate again, and had no answer."
        error = "standard error" if self._covers_the_interval() else "sandwich standard error"
        verb = "agreed" if self.reported.agrees else "did not agree"
        return (
            f"The primary estimate and its {error} were computed again by a second program, with "
            f"statsmodels and numerical derivatives, and the two {verb}."
        )

    def summary(self) -> Iterator[str]:
        """The verdict."""
        yield words.paragraph(self.verdict())
