"""Every option's estimating equations, written out and stacked, with a numerical Jacobian. No code is shared."""

import numpy as np
import patsy
from scipy.optimize import root
from statsmodels.tools.numdiff import approx_fprime_cs

from tests.support.reference import MEANS, fit, leverage

expit = MEANS["binomial"]


class Stacked:
    """Blocks are added in order. Each has a name, its solution, and its equations given all the parameters."""

    def __init__(self, frame, request, estimator):
        self.frame, self.request, self.estimator = frame, request, estimator
        self.values, self.equations, self.inflation = {}, {}, {}
        outcome, models = request["outcome"], request["models"]
        self.family = outcome.get("family", "gaussian")
        self.seen, self.y = (
            frame[outcome["column"]].notna().to_numpy(),
            frame[outcome["column"]].fillna(0).to_numpy(float),
        )
        self.offset = np.log(frame[outcome["exposure"]].to_numpy(float)) if "exposure" in outcome else 0 * self.y
        self.t, self.z = (frame.STUDYID == "FLEX").to_numpy(), self.matrix(models["selection"])
        self.add_glm("gamma", "binomial", 1.0 * self.t, self.z, self.t | True)

        flexible, switched = (frame.ARM == "Flexible dose").to_numpy(), (frame.SWITCHFL == "Y").to_numpy(float)
        self.add_contrast(
            "dose", flexible, (frame.ARM == "Low dose").to_numpy(), models["target_outcome"], models["source_outcome"]
        )
        if "switching" in models:
            x = self.matrix(models["switching"])
            self.add_glm("switching", "binomial", switched, x, flexible, corrected=True)
            self.add_mean("share", lambda p: self.t, lambda p: expit(x @ p["switching"]))
        else:
            self.add_mean("share", lambda p: flexible, lambda p: switched)
        self.add_mean("effect", lambda p: self.t, lambda p: self.difference(p, "dose") / p["share"])
        if placebo := request.get("sensitivity", {}).get("placebo"):
            arm = (frame.ARM == "Placebo").to_numpy()
            self.add_contrast("placebo", arm & self.t, arm & ~self.t, placebo["model"], placebo["model"])
            self.add_mean("gap", lambda p: self.t, lambda p: self.difference(p, "placebo"))
            self.add_mean("anchored", lambda p: self.t, lambda p: (self.difference(p, "dose") - p["gap"]) / p["share"])

    def matrix(self, formula):
        return np.asarray(patsy.dmatrix(formula, self.frame))

    def difference(self, p, name):
        return p[f"{name} target mean"] - p[f"{name} source mean"]

    def add_mean(self, name, over, values):
        self.values[name] = np.array([np.sum(over(self.values) * values(self.values)) / np.sum(over(self.values))])
        self.equations[name] = lambda p: (over(p) * (values(p) - p[name]))[:, None]

    def add_glm(self, name, family, y, x, rows, weights=lambda p: 1.0, offset=0.0, corrected=False):
        fitted = fit(family, y[rows], x[rows], (weights(self.values) * rows)[rows], (offset * rows)[rows])
        self.values[name] = fitted.params
        self.equations[name] = lambda p: x * (rows * weights(p) * (y - MEANS[family](x @ p[name] + offset)))[:, None]
        if corrected:
            self.inflation[name] = np.ones(len(y))
            self.inflation[name][rows] = 1 / (1 - leverage(fitted))

    def add_contrast(self, name, target, source, target_formula, source_formula):
        gamma = "gamma"
        if self.request.get("weights") == {"method": "calibrated"}:
            gamma = f"{name} calibration"
            self.equations[gamma] = lambda p: self.z * (self.t - source * np.exp(self.z @ p[gamma]))[:, None]
            solved = root(lambda g: self.equations[gamma]({gamma: g}).sum(axis=0), self.values["gamma"], tol=1e-13)
            self.values[gamma] = solved.x
        weighted = self.estimator != "regression"
        self.add_arm(f"{name} target", target, target_formula, lambda p: 1.0)
        self.add_arm(f"{name} source", source, source_formula, lambda p: np.exp(self.z @ p[gamma]) if weighted else 1.0)

    def add_arm(self, name, arm, formula, odds):
        x, gaps = self.matrix(formula), not self.seen[arm].all()
        if gaps:
            w = self.matrix(self.request["models"]["observed"])
            self.add_glm(f"{name} observed", "binomial", 1.0 * self.seen, w, arm)

        def weights(p):
            return odds(p) / (expit(w @ p[f"{name} observed"]) if gaps else 1)

        def over(p):
            return expit(self.z @ p["gamma"]) if self.estimator == "semiparametric" else self.t

        self.add_glm(name, self.family, self.y, x, arm & self.seen, weights, self.offset, corrected=True)
        self.add_mean(f"{name} mean", over, lambda p: MEANS[self.family](x @ p[name]))

    def influence(self, variance):
        """By block; for a block of one parameter, (n,)."""
        edges = np.cumsum([len(value) for value in self.values.values()])

        def totals(flat):
            p = dict(zip(self.values, np.split(flat, edges[:-1]), strict=True))
            return np.concatenate([self.equations[name](p).sum(axis=0) for name in self.values])

        jacobian = approx_fprime_cs(np.concatenate(list(self.values.values())), totals)
        inflation = self.inflation if variance == "hc3" else {}
        scores = np.vstack([self.equations[name](self.values).T * inflation.get(name, 1) for name in self.values])
        return dict(zip(self.values, -np.linalg.solve(jacobian, scores)[edges - 1], strict=True))
