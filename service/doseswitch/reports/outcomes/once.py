"""An outcome that is measured once: a number, a yes or no, or a count."""

from collections.abc import Iterator

from doseswitch.analysis.result.observed import ObservedOutcomes
from doseswitch.columns.levels import spell
from doseswitch.reports.outcomes.base import ObservedColumns, OutcomeWording, events_cell
from doseswitch.reports.text import words


class OnceWording(OutcomeWording):
    """The words for a gaussian, binomial or Poisson outcome. `OutcomeWording` says where each phrase goes."""

    @property
    def statistic(self) -> str:
        """A risk, a rate or a mean."""
        outcome = self.request.outcome
        if outcome.family == "binomial":
            return "risk"
        return "rate" if outcome.exposure else "mean"

    @property
    def measure(self) -> str:
        """The probability of the event, the rate per unit of exposure, or the mean."""
        outcome = self.request.outcome
        if outcome.family == "binomial":
            return f"the probability of {self._event}"
        if outcome.exposure:
            return f"the rate of {self._counted} {self._per_exposure}"
        return f"the mean count of {outcome.event}" if outcome.event else f"mean {self.names.outcome}"

    @property
    def variable(self) -> str:
        """The outcome's column, read as its family says."""
        outcome = self.request.outcome
        if outcome.family == "binomial":
            return f"Whether {self._event}{self.when}."
        if outcome.exposure:
            return f"{self._count}, {self._per_exposure}."
        if outcome.family == "poisson":
            return f"{self._count}{self.when}."
        return f"{self.names.outcome}{self.when}{self.in_units}."

    @property
    def lost_patients_strategy(self) -> str | None:
        """The hypothetical strategy, if the estimate makes up for missing outcomes."""
        if not self.has_dropouts:
            return None
        return (
            "Where leaving the trial left no outcome, it is estimated as if the patient had gone on like similar "
            "patients who did not leave (hypothetical strategy)."
        )

    def assumptions(self) -> Iterator[tuple[str, str]]:
        """A constant rate, if there is an exposure."""
        exposure = self.request.outcome.exposure
        if exposure:
            yield (
                "A constant rate",
                f"Each patient's rate of {self._counted} is constant over time, so that rates over shorter and "
                f"longer {self.names.column(exposure)} can be compared.",
            )

    @property
    def observed_subject(self) -> str:
        """The event of a binomial outcome, and otherwise the outcome's column."""
        subject = self._event if self.request.outcome.family == "binomial" else self.names.outcome
        return f"{subject}{self.when}"

    def observed_columns(self, scale: float) -> ObservedColumns:
        """The mean and SD; or the events and their share; or the events, any exposure, and their ratio."""
        outcome = self.request.outcome
        if outcome.family == "gaussian":
            return {"Mean (SD)": lambda row: words.mean_and_sd(row.mean, row.sd, scale)}
        if outcome.family == "binomial":
            return {"Events (% of outcomes)": _events_with_share}
        exposure: ObservedColumns = {"Exposure": lambda row: words.number(row.exposure)} if outcome.exposure else {}
        return {"Events": events_cell, **exposure, self.statistic.capitalize(): lambda row: words.number(row.mean)}

    @property
    def _counted(self) -> str:
        """What a count is of: the request's word for the event, or else the outcome's column."""
        return str(self.request.outcome.event or self.names.outcome)

    @property
    def _count(self) -> str:
        return f"The count of {self._counted}" if self.request.outcome.event else f"The count {self._counted}"

    @property
    def _per_exposure(self) -> str:
        outcome = self.request.outcome
        if outcome.unit:
            return f"per {words.singular(outcome.unit)}"
        return f"per unit of {self.names.column(outcome.exposure or '')}"

    @property
    def _event(self) -> str:
        """The event of a binomial outcome, such as "RESPONSE = Y"."""
        level = self.request.outcome.event
        return f"{self.names.outcome} = {spell(1 if level is None else level)}"


def _events_with_share(row: ObservedOutcomes) -> str:
    outcomes = row.patients - (row.dropouts or 0)
    return words.share_of(row.events, outcomes)
