"""Visits as the second program takes them. It finds presence, fills gaps and lays out the dropout model itself."""

from collections.abc import Mapping

import numpy as np

from doseswitch.analysis.outcomes.visits.long_data import at
from doseswitch.analysis.outcomes.visits.reading import visits_of
from doseswitch.analysis.outcomes.visits.series import places_of
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats, Indices
from doseswitch.columns.column import Column
from doseswitch.formulas.design import build_design
from doseswitch.second.inputs import AtVisits


def as_second_program_input(study: Study) -> AtVisits:
    """The values as they were read, and a way to code the dropout formula."""
    request = study.plan.request
    outcomes = visits_of(study)
    plan = outcomes.plan
    flagged = None
    if request.switched:
        flag = outcomes.long.table[request.switched.column]
        flagged = at(places_of(outcomes.long, study.cohort), flag.values) == flag.find(request.switched.yes)

    def dropout_design(patients: Indices, previous: Mapping[str, Floats]) -> Floats:
        assert plan.dropout is not None
        table = study.cohort.table.take(patients, plan.baseline_terms.columns)
        for name, measure in plan.previous.items():
            table = table.with_column(Column(name, "numeric", previous[measure]))
        return build_design(plan.dropout, table, np.ones(len(patients), dtype=bool)).matrix

    measures = {name: outcomes.series.measures[name] for name in plan.measures}
    coder = dropout_design if plan.dropout else None
    return AtVisits(request.outcome.model_family, outcomes.series.outcome, flagged, measures, plan.history, coder)
