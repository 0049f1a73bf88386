"""The designs of the paper's section 3.1."""

from typing import Any

from doseswitch.simulation.design import ArmSizes, Design
from doseswitch.simulation.request import Preset

# The source trial's φ, the probability of X9 and X10, and μ, the mean of X7 and X8. The target trial's are setting 1's.
_SETTINGS = {1: (0.6, 0.5), 2: (0.5, 0.25), 3: (0.4, 0.0), 4: (0.2, -0.5), 5: (0.1, -1.0)}
_OUTCOME = "X1 + X2 + X3 + X4 + X5 + X6 + X7 + X8 + X9 + X10 + X3:X6 + X7:X9"
_SELECTION = "X7 + X8 + X9 + X10"
# The terms of the outcome models, and those of the selection model.
_MODELS = {
    "correct": (_OUTCOME, _SELECTION),
    "wrong_outcome": (
        "log(abs(X1)) + log(abs(X2)) + log(abs(X3)) + X4 + X5 + X6 + log(abs(X7)) + log(abs(X8)) + X9 + X10",
        _SELECTION,
    ),
    "wrong_selection": (_OUTCOME, "log(abs(X7)) + log(abs(X8)) + X9 + X10"),
    "omitted": ("X1 + X2 + X3 + X4 + X5 + X6 + X8 + X9 + X10 + X3:X6", "X8 + X9 + X10"),
    "proxy": (_OUTCOME.replace("X7", "X11"), _SELECTION.replace("X7", "X11")),
}


def expand(preset: Preset) -> Design:
    """The design that a preset stands for, as a caller would have written it."""
    outcome_model, selection_model = _MODELS[preset.models]
    size = preset.arm_size[0] if isinstance(preset.arm_size, list) else preset.arm_size
    alike = [
        *(_normal(name, 0.0) for name in ("X1", "X2", "X3")),
        *(_bernoulli(name, 0.5) for name in ("X4", "X5", "X6")),
    ]
    return Design.model_validate(
        {
            "arm_sizes": dict.fromkeys(ArmSizes.model_fields, size),
            "covariates": alike + _selected_on(*_SETTINGS[1], preset.correlation),
            "source_covariates": _selected_on(*_SETTINGS[preset.setting], preset.correlation),
            "outcome": {
                "low_dose": "X1 + X2 + X3 + X4 + X5 + X6 + X7 + X8 + X9 + X10 + X3 * X6 + X7 * X9",
                "switched": "-X1 - X2 / 2 + X3 - X4 - X5 / 2 + X6 - X7 / 2 + X8 - X9 / 2 + X10 + X3 * X6 + X7 * X9",
                "placebo": "X3 + X6 + X8 + X10 + X3 * X6 + X7 * X9",
                "sd": 1.0,
            },
            "switching": {"probability": "expit(X3 + X6 + X7 + X8 + X9 + X10)"},
            "models": {"target_outcome": outcome_model, "source_outcome": outcome_model, "selection": selection_model},
        }
    )


def _selected_on(probability: float, mean: float, correlation: float | None) -> list[dict[str, Any]]:
    """X7 to X10, in which the trials differ; and, given its correlation with X7, the proxy X11."""
    seventh = _normal("X7", mean)
    if correlation is not None:
        moments = {"means": [mean, mean], "sds": [1.0, 1.0], "correlation": correlation}
        seventh = {"distribution": "correlated_normal", "names": ["X7", "X11"], **moments}
    return [seventh, _normal("X8", mean), _bernoulli("X9", probability), _bernoulli("X10", probability)]


def _normal(name: str, mean: float) -> dict[str, Any]:
    return {"distribution": "normal", "name": name, "mean": mean, "sd": 1.0}


def _bernoulli(name: str, probability: float) -> dict[str, Any]:
    return {"distribution": "bernoulli", "name": name, "probability": probability}
