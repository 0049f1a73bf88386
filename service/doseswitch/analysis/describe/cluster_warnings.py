"""Too few clusters, or sites that the request does not use."""

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import FEW_CLUSTERS, FEW_CLUSTERS_IN_ARM
from doseswitch.columns.names import names_centre


def about_clusters(study: Study) -> Found:
    """Too few clusters, if the request names any; otherwise sites that it could name."""
    return about_few_clusters(study) if study.clusters else _about_unused_sites(study)


def about_few_clusters(study: Study) -> Found:
    """Warn if the study's patients, who may be a subgroup, are in too few clusters or mostly in one."""
    clusters = study.clusters
    if clusters is None:
        return
    total = int(clusters.holding(study.within).sum())
    arms = {"target": study.cohort.in_target_arm & study.within, "source": study.cohort.in_source_arm & study.within}
    worth = {side: clusters.effective_count(arm) for side, arm in arms.items()}
    if total >= FEW_CLUSTERS and min(worth.values()) >= FEW_CLUSTERS_IN_ARM:
        return
    target, source = (int(clusters.holding(arm).sum()) for arm in arms.values())
    yield (
        "few_clusters",
        f"{clusters.column.name} has {total} clusters{' here' if study.grouping else ''}: {target} in the target arm "
        f"and {source} in the source arm. Given their sizes, those are worth {worth['target']:.1f} and "
        f"{worth['source']:.1f} clusters of equal size. With so few, the jackknife's error is uncertain, and a "
        "bootstrap's too small.",
    )


def _about_unused_sites(study: Study) -> Found:
    cohort = study.cohort
    allowed_for = {*study.plan.role_columns}
    for model in ("source_outcome", "selection"):
        spec = study.plan.models.get(model)
        if spec:
            allowed_for.update(spec.columns)
    sites = (cohort.table[name] for name in cohort.table.columns if names_centre(name))
    # Two values would be a site for each trial, of which no jackknife can be made.
    site = next((column for column in sites if column.name not in allowed_for and len(column.distinct) > 2), None)
    if site:
        yield (
            "unused_sites",
            f"The dataset has the sites {site.name}, which the request does not allow for. Their differences do not "
            f'cancel between trials, so the interval may be too narrow. Set inference.cluster to "{site.name}". '
            "If the job then fails because one site holds the only patients with a rare level, merge that level with "
            "another, or take its term out of the models.",
        )
