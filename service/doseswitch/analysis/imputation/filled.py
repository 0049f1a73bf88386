"""What was filled: the gaps by covariate, trial and arm, and the filled values beside the seen ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.imputation.chained import TrialModel
from doseswitch.analysis.imputation.covariates import BaselineCovariate
from doseswitch.analysis.result.diagnostics import CovariateGaps
from doseswitch.analysis.result.imputation import FilledValues
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import MOSTLY_FILLED, TINY_ARM
from doseswitch.arrays import Floats, Indices
from doseswitch.stats.chained_equations import GAP

_TOO_FEW = f"With fewer than {TINY_ARM} gaps, a figure could say too much about those patients."


class FilledTally:
    """How often each value of one covariate has filled a gap in one trial, over the copies so far."""

    def __init__(self, trial: TrialModel, covariate: BaselineCovariate) -> None:
        self._trial = trial
        self._covariate = covariate
        self._gaps = trial.gaps_in(covariate)
        self._uses = np.zeros(len(covariate.column.distinct))

    def add(self, copy: Study) -> None:
        """Count the values that fill the gaps in one more copy."""
        values = copy.cohort.table[self._covariate.name].values[self._gaps]
        self._uses += self._frequencies(np.searchsorted(self._covariate.column.distinct, values))

    def by_arm(self) -> Iterator[CovariateGaps]:
        """The gaps in each arm of the trial."""
        for arm in self._trial.arms:
            yield CovariateGaps(
                covariate=self._covariate.name,
                trial=arm.trial,
                arm=arm.name,
                patients=int(arm.members.sum()),
                gaps=int(arm.members[self._gaps].sum()),
            )

    def beside_seen(self) -> Iterator[FilledValues]:
        """One entry for a number, and one for each level of a factor."""
        covariate = self._covariate
        codes = covariate.codes[self._trial.patients]
        seen = self._frequencies(codes[codes != GAP])
        if covariate.numbers is not None:
            yield self._compare(None, np.nan_to_num(covariate.numbers), seen)
        elif covariate.column.is_grouping:  # other levels could be patients' own
            for code in np.flatnonzero(seen):
                level = covariate.column.spell(covariate.column.distinct[code])
                yield self._compare(level, 1.0 * (np.arange(len(seen)) == code), seen)

    def warnings(self) -> Found:
        """Warn if most of the covariate is filled in the trial, or else in a compared arm of it."""
        trial = self._trial
        groups = {f"the trial {trial.name}": (len(self._gaps), len(trial.patients))}
        for arm, counted in zip(trial.arms, self.by_arm(), strict=True):
            if arm.role != "other":
                groups[f"the arm {arm.name} of {trial.name}"] = (counted.gaps, counted.patients)
        for where, (gaps, patients) in groups.items():
            if gaps > MOSTLY_FILLED * patients:
                yield (
                    "mostly_filled",
                    f"{self._covariate.name} was filled for {gaps} of the {patients} patients in {where}. The estimate "
                    "then leans on the imputation model, and on the few who have a value being like the rest. Find "
                    "out why it is missing, and compare an analysis without it.",
                )
                return

    def _frequencies(self, codes: Indices) -> Floats:
        return np.bincount(codes, minlength=len(self._uses)).astype(float)

    def _compare(self, level: str | None, values: Floats, seen: Floats) -> FilledValues:
        seen_mean, seen_sd = _mean_and_sd(values, seen)
        figures: dict[str, float | None] = {"seen_sd": seen_sd, "filled_mean": None, "filled_sd": None}
        reasons = {"level": "The covariate is a number."}
        if len(self._gaps) >= TINY_ARM:
            figures["filled_mean"], figures["filled_sd"] = _mean_and_sd(values, self._uses)
        if level is not None:
            figures |= {"seen_sd": None, "filled_sd": None}
            reasons |= dict.fromkeys(("seen_sd", "filled_sd"), "A level has none.")
        about = {"covariate": self._covariate.name, "trial": self._trial.name, "level": level}
        return FilledValues.explained(_TOO_FEW, reasons, **about, seen_mean=seen_mean, **figures)


def tallies_of(trials: Sequence[TrialModel]) -> list[FilledTally]:
    """An empty tally for each covariate in each trial where it has gaps, with those of one covariate together."""
    pairs = [(trial, covariate) for trial in trials for covariate in trial.covariates if len(trial.gaps_in(covariate))]
    names = list(dict.fromkeys(covariate.name for _, covariate in pairs))
    pairs.sort(key=lambda pair: names.index(pair[1].name))
    return [FilledTally(trial, covariate) for trial, covariate in pairs]


def _mean_and_sd(values: Floats, frequencies: Floats) -> tuple[float, float]:
    mean = np.average(values, weights=frequencies)
    variance = frequencies @ (values - mean) ** 2 / (frequencies.sum() - 1)
    return float(mean), float(np.sqrt(variance))
