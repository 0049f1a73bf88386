"""Too few clusters, or sites that the request does not use."""

from doseswitch.analysis.describe.data_warnings import Found
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.thresholds import FEW_CLUSTERS, FEW_CLUSTERS_IN_ARM
from doseswitch.columns.names import names_centre


def about_clusters(study: Study) -> Found:
    cohort = study.cohort
    if clusters := study.clusters:
        target, source = (int(clusters.holding(arm).sum()) for arm in (cohort.in_target_arm, cohort.in_source_arm))
        if clusters.count < FEW_CLUSTERS or min(target, source) < FEW_CLUSTERS_IN_ARM:
            yield (
                "few_clusters",
                f"{clusters.column.name} has only {clusters.count} clusters: {target} in the target arm and {source} "
                "in the source arm. The jackknife's error is then uncertain, and a bootstrap's too small.",
            )
        return
    allowed_for = {*study.plan.role_columns}
    for model in ("source_outcome", "selection"):
        allowed_for.update(spec.columns if (spec := study.plan.models.get(model)) else ())
    unused = (cohort.table[name] for name in cohort.table.columns if names_centre(name))
    # Two values would be a site for each trial, of which no jackknife can be made.
    if site := next((c for c in unused if c.name not in allowed_for and len(c.distinct) > 2), None):
        yield (
            "unused_sites",
            f"The dataset has the sites {site.name}, which the request does not allow for. Their differences do not "
            f'cancel between two trials, so the interval may be too narrow. Set inference.cluster to "{site.name}".',
        )
