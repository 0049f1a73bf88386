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
    """The coding of poly(): orthogonal polynomials up to `degree`, or plain powers if `raw`."""

    degree: int
    raw: bool

    @property
    def width(self) -> int:
        """The number of its columns."""
        return self.degree

    def columns(self, x: Floats, name: str = "the covariate") -> tuple[Floats, list[float]]:
        """The (n, width) columns at (n,) finite values, and an empty list of knots. `name` is for a refusal."""
        if self.raw:
            return np.vander(x, self.degree + 1, increasing=True)[:, 1:], []
        if len(np.unique(unified(x))) <= self.degree:
            raise invalid(f"poly() of degree {self.degree} needs more distinct values of {name}. Lower the degree.")
        centred = x - x.mean()
        powers = np.vander(centred / np.abs(centred).max(), self.degree + 1, increasing=True)
        orthonormal, triangle = np.linalg.qr(powers)
        # As in R, each polynomial's leading coefficient is positive. The constant is the model's intercept.
        return (orthonormal * np.sign(triangle.diagonal()))[:, 1:], []


@dataclass(frozen=True)
class Spline:
    """The coding of bs(), a B-spline basis of `width` columns (de Boor, 1978), or of ns() if `natural`.

    Without `knots`, the interior knots stand at quantiles. Without `boundary`, the outer two are the data's range.
    """

    natural: bool
    degree: int
    width: int
    knots: list[float] | None
    boundary: list[float] | None

    def columns(self, x: Floats, name: str = "the covariate") -> tuple[Floats, list[float]]:
        """The (n, width) columns at (n,) finite values, and all the knots. `name` is for a refusal."""
        from scipy.interpolate import BSpline  # slow to import, and seldom needed

        knots = self._place_knots(x, name)
        padded = np.pad(knots, self.degree, mode="edge")
        # The first basis function is left out, since the model has an intercept.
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
        inside = x[(x >= low) & (x <= high)]
        interior = self.knots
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
    return _read_polynomial(call) if call.function == "poly" else _read_spline(call)


def _read_polynomial(call: Call) -> tuple[Node, Polynomial]:
    given = bind(call, ["x", "degree"], ["raw"])
    degree = whole_number(given["degree"], "The degree", 1, MAX_DEGREE) if "degree" in given else 1
    is_raw = "raw" in given and truth(given["raw"], "raw")
    return given["x"], Polynomial(degree, is_raw)


def _read_spline(call: Call) -> tuple[Node, Spline]:
    natural = call.function == "ns"
    parameters = ["x", "df", "knots"] if natural else ["x", "df", "knots", "degree"]
    given = bind(call, parameters, ["Boundary.knots"])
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
