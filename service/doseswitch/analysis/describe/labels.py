"""What the reports call each column."""

from doseswitch.analysis.study.study import Study
from doseswitch.columns.levels import closest


def column_labels(study: Study) -> dict[str, str]:
    """The label of each column that the analysis uses and that has one: the request's, or else the data's."""
    given = study.plan.request.labels or {}
    labels = {}
    for name in study.plan.columns:
        spelling = closest(name, given)
        label = given[spelling].strip() if spelling else study.dataset[name].label
        if label:
            labels[name] = label
    return labels
