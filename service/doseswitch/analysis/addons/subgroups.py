"""Subgroups: the first estimator within each level of a grouping, and whether the levels differ."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from doseswitch.analysis.addons.base import Addon, Checking, Findings
from doseswitch.analysis.checks.plan import Variant, level_name
from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.describe.cluster_warnings import about_few_clusters
from doseswitch.analysis.describe.data_warnings import about_few_switchers
from doseswitch.analysis.describe.impossible import about_impossible_effect
from doseswitch.analysis.describe.warnings import outcome_fit_warnings
from doseswitch.analysis.fit.estimates import REASONS, Reporter
from doseswitch.analysis.fit.figures import EffectOf, Figure, figures_of_variants
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.fit.heterogeneity import heterogeneity_of
from doseswitch.analysis.result.base import WithGaps
from doseswitch.analysis.result.estimates import BootstrapSummary, Components, Fieller, Interval
from doseswitch.analysis.result.heterogeneity import Heterogeneity
from doseswitch.analysis.result.warnings import AnalysisWarning, WarningCode
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import TINY_ARM
from doseswitch.arrays import Bools
from doseswitch.errors import ProblemDetails, RefusalError, count, listing, refusal
from doseswitch.formulas.groupings import MOST_GROUPS, NO_VALUE, read_grouping
from doseswitch.stats.estimators import Effect
from doseswitch.stats.recipes import RECIPES
from doseswitch.work.checkpoints import for_each

Groupings = Annotated[list[Annotated[str, Field(min_length=1)]], Field(max_length=20)]
# The warnings of a level that the whole result repeats.
_FROM_LEVELS: dict[WarningCode, str] = {
    "few_clusters": "The subgroup {} has few clusters, or most of an arm in one. Its standard error is uncertain.",
    "impossible_counterfactual": "In the subgroup {}, the effect is too large to be true: by chance if its interval "
    "is wide, or else because the trials are not exchangeable there.",
    "small_subgroups": f"Fewer than {TINY_ARM} patients switched in the subgroup {{}}, and history_adjusted rests on "
    "them alone. Neither its interval nor a test of heterogeneity that includes it can be trusted. Merge levels.",
}


class LevelCounts(WithGaps):
    """The patients of one level."""

    target_trial: int
    """Those whom its effect is about."""
    target_arm: int
    """In the target arm."""
    source_arm: int
    """In the source arm."""
    switchers: int | None
    """In the target arm."""

    @property
    def fewest(self) -> int:
        """The size of the smaller compared arm."""
        return min(self.target_arm, self.source_arm)


class SubgroupLevel(WithGaps):
    """The first estimator within one level."""

    level: str
    """Patients with no value are a last level, `(missing)`."""
    counts: LevelCounts
    """Who is in it."""
    estimate: float | None
    """The effect."""
    std_error: float | None
    """Under the variance that the request chose."""
    ci: Interval | None
    """The confidence interval."""
    p_value: float | None
    """Two-sided, and not adjusted for the number of subgroups."""
    fieller: Fieller | None
    """With a switch column."""
    components: Components | None
    """The parts of the estimate."""
    bootstrap: BootstrapSummary | None
    """If requested."""
    warnings: list[AnalysisWarning]
    """About this level's size, its clusters, and an effect that cannot be."""
    error: ProblemDetails | None
    """Set if and only if the level has no estimate."""
    degrees_of_freedom: int | float | None = None
    """With clusters, one less than the number that hold this level's patients. If copies were pooled, Rubin's."""


class Subgroup(WithGaps):
    """One grouping."""

    by: str
    """As the request has it."""
    levels: list[SubgroupLevel]
    """In the factor's order."""
    heterogeneity: Heterogeneity | None
    """Whether they differ by more than chance."""
    warnings: list[AnalysisWarning]
    """About the outcome fits, with the grouping added."""


class Subgroups(Addon):
    """The add-on behind a request's `subgroups`. Each grouping is a variant, and so is each of its levels."""

    by: Groupings

    @property
    def repeats(self) -> int:
        """One fit for each grouping, whose levels share it, and one more."""
        return 1 + len(self.by)

    @property
    def figure_names(self) -> list[str]:
        """A name for every level that a grouping could have, the level of missing values included."""
        return [level_name(_name(place), level) for place in range(len(self.by)) for level in range(MOST_GROUPS + 1)]

    def check(self, checking: Checking) -> dict[str, Variant]:
        """Read each grouping, which must be made of baseline columns, and return its variant."""
        variants = {}
        inference = checking.request.inference
        if inference.variance == "paper" and not inference.cluster:
            detail = "The paper's variance is of the whole trial, and does not exist within subgroups."
            checking.problems.add("unsupported_combination", f"{detail} Choose hc3 or sandwich.", "/inference/variance")
        for place, text in enumerate(self.by):
            pointer = f"/{_name(place)}"
            with checking.problems.at(pointer):
                grouping = read_grouping(text, checking.reader.table)
                checking.reader.check_baseline(grouping.columns, "subgroups")
                variants[_name(place)] = Variant(pointer, checking.models, by=grouping)
        return variants

    def figures(self, primary: Effect, effect_of: EffectOf) -> dict[str, Figure]:
        """The effect of each level that has an estimate."""
        return figures_of_variants(self.figure_names, effect_of)

    def report(self, findings: Findings) -> list[Subgroup]:
        """Estimate the effect in every level of every grouping."""
        return for_each(range(len(self.by)), lambda place: _subgroup(self.by[place], _name(place), findings))

    def warnings(self, reported: list[Subgroup], outcome: Outcome) -> Iterator[AnalysisWarning]:
        """Warn of levels that failed, that are tiny or doubtful, and of patients who have no level."""
        named_levels = [
            (f"{subgroup.by} = {level.level}", level)
            for subgroup in reported
            for level in subgroup.levels
            if level.level != NO_VALUE
        ]
        failed = [name for name, level in named_levels if level.error]
        if failed:
            message = f"There is no estimate for the subgroup {listing(failed)}. Each says why in `error`."
            yield AnalysisWarning(code="failed_subgroups", message=message)
        small = [name for name, level in named_levels if not level.error and level.counts.fewest < TINY_ARM]
        if small:
            yield AnalysisWarning(
                code="small_subgroups",
                message=f"A compared arm has fewer than {TINY_ARM} patients in the subgroup {listing(small)}. Neither "
                "its interval nor a test of heterogeneity that includes it can be trusted. Merge levels.",
            )
        for code, message in _FROM_LEVELS.items():
            affected = [name for name, level in named_levels if any(found.code == code for found in level.warnings)]
            if affected:
                yield AnalysisWarning(code=code, message=message.format(listing(affected)))
        gaps = [subgroup.by for subgroup in reported for level in subgroup.levels if level.level == NO_VALUE]
        if gaps:
            yield AnalysisWarning(
                code="subgroup_gaps",
                message=f"Some patients have no value of {listing(gaps)}. They are the level {NO_VALUE}, which takes "
                "no part in the test of heterogeneity. To place them, fill the gaps or use ifelse().",
            )


def _name(place: int) -> str:
    return f"subgroups/{place}"


def _subgroup(text: str, name: str, findings: Findings) -> Subgroup:
    """Estimate each level of one grouping, and test whether they differ. `name` is its variant's."""
    study = findings.fits.primary.study
    reporter = findings.reporter
    grouping = study.plan.variants[name].by
    assert grouping is not None
    groups = study.groups(grouping)
    levels = []
    effects = {}
    warnings: list[AnalysisWarning] = []
    for place in grouping.reading_order(study.cohort.table):
        level = groups.levels[place]
        variant = level_name(name, place)
        counts = _counts(study, groups.values == place)
        fitted = _lacks_an_arm(counts, f"/{name}") or findings.fits.variant(variant)
        levels.append(_level(level, counts, fitted, reporter, variant))
        if isinstance(fitted, Fitted):
            warnings = warnings or outcome_fit_warnings(fitted.study, fitted.models)
            # A level's only patient in an arm is fitted exactly, so the variance would lack their noise.
            is_alone = counts.fewest == 1 or (_rests_on_switchers(study) and counts.switchers == 1)
            if level != NO_VALUE and not is_alone and levels[-1].p_value is not None:
                effects[level] = fitted.effect.effect
    reason = "Fewer than two levels have an estimate with a variance, or the clusters are no more than the levels."
    test = heterogeneity_of(effects, reporter)
    return Subgroup.explained(reason, by=text, levels=levels, heterogeneity=test, warnings=warnings)


def _rests_on_switchers(study: Study) -> bool:
    """Whether the others' outcomes cancel, so that the variance sees only the spread among the switchers."""
    return RECIPES[study.plan.request.estimators[0]].history == "until_own_switch"


def _counts(study: Study, members: Bools) -> LevelCounts:
    cohort = study.cohort
    switched = study.switched
    return LevelCounts.explained(
        "The request has no switch column.",
        target_trial=int(cohort.in_target_trial[members].sum()),
        target_arm=int(cohort.in_target_arm[members].sum()),
        source_arm=int(cohort.in_source_arm[members].sum()),
        switchers=None if switched is None else int(switched[cohort.in_target_arm & members].sum()),
    )


def _lacks_an_arm(counts: LevelCounts, pointer: str) -> RefusalError | None:
    """Refuse a level with an empty arm or no switcher, in plainer words than the failing fit would use."""
    if not counts.target_arm:
        return refusal("not_estimable", "Nobody in the target arm has this level. Merge it with another.", pointer)
    if counts.switchers == 0:
        return refusal("no_switchers", "Nobody of this level switched, so it has no effect in switchers.", pointer)
    if not counts.source_arm:
        detail = "Nobody in the source arm has this level, so there is nothing to transport. Merge it with another."
        return refusal("positivity_violation", detail, pointer)
    return None


def _level(
    level: str, counts: LevelCounts, fitted: Fitted | RefusalError, reporter: Reporter, name: str
) -> SubgroupLevel:
    """One level's entry in the result. `name` is its variant's."""
    if isinstance(fitted, RefusalError):
        blank = {field: None for field in SubgroupLevel.model_fields if field != "absent"}
        known = {"level": level, "counts": counts, "warnings": [], "error": fitted.details()}
        return SubgroupLevel.explained("See `error`.", **blank | known)
    found = [] if counts.switchers is None else list(about_few_switchers(counts.switchers))
    fewest = counts.fewest
    if fewest < TINY_ARM:
        found.append(("tiny_arm", f"A compared arm has only {count(fewest, 'patient')} here. Do not use the interval."))
    if _rests_on_switchers(fitted.study) and counts.switchers is not None and counts.switchers < TINY_ARM:
        switchers = count(counts.switchers, "switcher")
        found.append(("small_subgroups", f"The estimate rests on only {switchers} here. Do not use the interval."))
    found += about_few_clusters(fitted.study)
    found += about_impossible_effect(fitted)
    return SubgroupLevel.explained(
        "",
        REASONS
        | {"error": "The level has an estimate.", "components": "The means could give away a few patients' values."},
        level=level,
        counts=counts,
        **reporter.ratio(fitted.effect.effect, fitted.effect),
        components=reporter.components(fitted.effect) if fewest >= TINY_ARM else None,
        bootstrap=reporter.bootstraps.get(name),
        warnings=[AnalysisWarning(code=code, message=message) for code, message in found],
        error=None,
        degrees_of_freedom=reporter.uncertainty.degrees_of_freedom(fitted.effect.effect),
    )
