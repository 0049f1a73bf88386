"""poly(), bs() and ns(): the same columns as R's functions of those names."""

from dataclasses import dataclass

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.formulas.arguments import bind, numbers, truth, whole_number
from doseswitch.formulas.syntax import Call, Node, invalid
from doseswitch.stats.rounding import unified

MAX_DEGREE = 10
MAX_SPLINE_COLUMNS = 30


@dataclass(frozen=True)
class Polynomial:
    degree: int
    raw: bool

    @property
    def width(self) -> int:
        return self.degree

    def columns(self, x: Floats, name: str = "the covariate") -> tuple[Floats, list[float]]:
        """The columns at these finite values, and no knots."""
        if self.raw:
            return np.vander(x, self.degree + 1, increasing=True)[:, 1:], []
        if len(np.unique(unified(x))) <= self.degree:
            raise invalid(f"poly() of degree {self.degree} needs more distinct values of {name}. Lower the degree.")
        centred = x - x.mean()
        q, r = np.linalg.qr(np.vander(centred / np.abs(centred).max(), self.degree + 1, increasing=True))
        return (q * np.sign(r.diagonal()))[:, 1:], []


@dataclass(frozen=True)
class Spline:
    natural: bool
    degree: int
    width: int
    knots: list[float] | None
    boundary: list[float] | None

    def columns(self, x: Floats, name: str = "the covariate") -> tuple[Floats, list[float]]:
        """The columns at these finite values, and the knots from boundary to boundary."""
        from scipy.interpolate import BSpline  # slow to import, and seldom needed

        knots = self._place_knots(x, name)
        padded = np.pad(knots, self.degree, mode="edge")
        basis = BSpline(padded, np.eye(len(padded) - self.degree - 1)[:, 1:], self.degree)
        if not self.natural:
            return basis(x), knots.tolist()
        # No curvature at the boundary knots, and straight lines beyond them.
        inside = np.clip(x, knots[0], knots[-1])
        columns = basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)
        rotation, _ = np.linalg.qr(basis(knots[[0, -1]], nu=2).T, mode="complete")
        return columns @ rotation[:, 2:], knots.tolist()

    def _place_knots(self, x: Floats, name: str) -> Floats:
        low, high = self.boundary or (x.min(), x.max())
        inside, interior = x[(x >= low) & (x <= high)], self.knots
        if interior is None and len(inside):
            pieces = self.width if self.natural else self.width - self.degree + 1
            interior = np.quantile(inside, np.arange(1, pieces) / pieces).tolist()
        knots = np.array([low, *(interior or []), high])
        if not len(inside) or not (np.diff(unified(knots)) > 0).all():
            cause = "must differ, and lie strictly inside the range of the data or of Boundary.knots"
            if self.knots is None and len(inside):
                cause = "are tied: they stand at its quantiles, and too many patients share one value"
            raise invalid(f"The knots of the spline in {name} {cause}. Lower df, or choose other knots.")
        return knots


def read_curve(call: Call) -> tuple[Node, Polynomial | Spline]:
    """The expression that a call to poly, bs or ns expands, and how."""
    if call.function == "poly":
        given = bind(call, ["x", "degree"], ["raw"])
        degree = whole_number(given["degree"], "The degree", 1, MAX_DEGREE) if "degree" in given else 1
        return given["x"], Polynomial(degree, "raw" in given and truth(given["raw"], "raw"))

    natural = call.function == "ns"
    given = bind(call, ["x", "df", "knots", *([] if natural else ["degree"])], ["Boundary.knots"])
    degree = whole_number(given["degree"], "The degree", 1, MAX_DEGREE) if "degree" in given else 3
    least = 1 if natural else degree
    knots = sorted(numbers(given["knots"])) if "knots" in given else None
    boundary = sorted(numbers(given["Boundary.knots"])) if "Boundary.knots" in given else None
    width = least + len(knots or [])
    if "df" in given:
        df = whole_number(given["df"], f"df in {call.function}()", least, MAX_SPLINE_COLUMNS)
        if knots and df != width:
            raise invalid(f"The knots of {call} make df {width}. Give df or knots alone.")
        width = df
    if width > MAX_SPLINE_COLUMNS or (boundary and len(boundary) != 2):
        raise invalid(f"A spline takes {MAX_SPLINE_COLUMNS - least} knots at most, and two Boundary.knots.")
    return given["x"], Spline(natural, degree, width, knots, boundary)
