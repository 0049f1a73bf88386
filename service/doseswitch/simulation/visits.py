"""The visits that lead up to a simulated outcome, and who leaves on the way."""

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.table import Table
from doseswitch.simulation.design import Design
from doseswitch.simulation.responses import FLEXIBLE, PREVIOUS, VISIT, Responses, with_numbers


def draw_course(
    design: Design,
    responses: Responses,
    patients: Table,
    outcome: Floats,
    means: tuple[Floats, Floats],
    in_target_trial: Bools,
    generator: np.random.Generator,
) -> Floats:
    """(visits, rows): the outcome at each, and NaN once the patient has left.

    `outcome` is that at the last, and `means` are its mean on the first treatment and on the one that was taken. The
    noise is drawn backwards from it, so a design's truth is the same with visits as without.
    """
    assert design.visits is not None
    visits, (at_first, taken) = design.visits, means
    course, noise = np.tile(outcome, (visits.count, 1)), outcome - taken
    fresh = (design.outcome.sd or 1.0) * np.sqrt(1 - visits.correlation**2)
    for visit in range(visits.count - 1, 0, -1):
        noise = visits.correlation * noise + fresh * generator.standard_normal(len(outcome))
        course[visit - 1] = visit / visits.count * (taken if visit > visits.switch_after else at_first) + noise

    present = np.ones(course.shape, dtype=bool)
    for visit in range(2, visits.count + 1):
        known = {
            PREVIOUS: course[visit - 2],
            VISIT: np.full(len(outcome), visit * 1.0),
            FLEXIBLE: in_target_trial * 1.0,
        }
        leaving = responses.mean("leaving", with_numbers(patients, known))
        present[visit - 1] = present[visit - 2] & (generator.random(len(outcome)) >= leaving)
    return np.where(present, course, np.nan)
