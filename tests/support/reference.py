"""A plain second implementation: patsy, statsmodels, and a numerical Jacobian of the stacked equations.

It shares no code with the service.
"""

import numpy as np
import patsy
import statsmodels.api as sm
from statsmodels.tools.numdiff import approx_fprime_cs

FAMILIES = {"gaussian": sm.families.Gaussian(), "binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
MEANS = {"gaussian": lambda eta: eta, "binomial": lambda eta: 1 / (1 + np.exp(-eta)), "poisson": np.exp}


def fit(family, y, x, weights=None, offset=None):
    model = sm.GLM(y, x, FAMILIES[family], var_weights=weights, offset=offset)
    return model.fit(tol=1e-13, tol_criterion="params", maxiter=50)


def leverage(fitted):
    model = fitted.model
    q, _ = np.linalg.qr(model.exog * np.sqrt(model.var_weights * model.family.variance(fitted.mu))[:, None])
    return (q**2).sum(axis=1)


class Reference:
    def __init__(self, frame, request):
        models, outcome, trial, arm = (request[key] for key in ("models", "outcome", "trial", "arm"))
        self.family = outcome.get("family", "gaussian")
        self.t = (frame[trial["column"]] == trial["target"]).to_numpy()
        self.f = self.t & (frame[arm["column"]] == arm["target"]).to_numpy()
        self.l = ~self.t & (frame[arm["column"]] == arm["source"]).to_numpy()
        self.y = frame[outcome["column"]].fillna(0).to_numpy(float)
        self.offset = np.log(frame[outcome["exposure"]].to_numpy(float)) if "exposure" in outcome else 0 * self.y
        switched = request.get("switched")
        self.s = (frame[switched["column"]] == switched["yes"]).to_numpy(float) if switched else 1.0 * self.f
        self.xh, self.xm = (np.asarray(patsy.dmatrix(models[k], frame)) for k in ("target_outcome", "source_outcome"))
        self.known, self.z = None, np.zeros((len(frame), 0))
        if isinstance(models["selection"], dict):
            self.known = frame[models["selection"]["known_probability"]].to_numpy()
        else:
            self.z = np.asarray(patsy.dmatrix(models["selection"], frame))

    def weights(self, gamma, estimator):
        """π, the weights of m, and the weights of the means."""
        pi = MEANS["binomial"](self.z @ gamma) if self.known is None else self.known
        odds = np.ones(len(pi)) if estimator == "regression" else pi / (1 - pi)
        return pi, odds, pi if estimator == "semiparametric" else self.t

    def equations(self, parameters, estimator):
        (effect, first, second, share), eta, beta, gamma = np.split(
            parameters, np.cumsum([4, self.xh.shape[1], self.xm.shape[1]])
        )
        mean, (pi, odds, over) = MEANS[self.family], self.weights(gamma, estimator)
        return np.column_stack(
            [
                np.full(len(pi), first - second - effect * share),
                over * (mean(self.xh @ eta) - first),
                over * (mean(self.xm @ beta) - second),
                self.f * (self.s - share),
                self.xh * (self.f * (self.y - mean(self.xh @ eta + self.offset)))[:, None],
                self.xm * (self.l * odds * (self.y - mean(self.xm @ beta + self.offset)))[:, None],
                self.z * (self.t - pi)[:, None],
            ]
        )

    def solve(self, estimator):
        """The four estimates (effect, θ₁, θ₂, π^S), and their influence values under each variance."""
        gamma = fit("binomial", 1.0 * self.t, self.z).params if self.known is None else np.zeros(0)
        _, odds, over = self.weights(gamma, estimator)
        h = fit(self.family, self.y[self.f], self.xh[self.f], None, self.offset[self.f])
        m = fit(self.family, self.y[self.l], self.xm[self.l], odds[self.l], self.offset[self.l])
        first, second = (np.average(MEANS[self.family](x @ k.params), weights=over) for x, k in self.pairs(h, m))
        share = self.s[self.f].mean()
        parameters = np.concatenate([[(first - second) / share, first, second, share], h.params, m.params, gamma])

        jacobian = approx_fprime_cs(parameters, lambda p: self.equations(p, estimator).sum(axis=0))
        scores = self.equations(parameters, estimator)
        inflated, start = scores.copy(), 4
        for rows, fitted in ((self.f, h), (self.l, m)):
            room = 1 - leverage(fitted)
            inflated[rows, start : start + len(fitted.params)] /= np.where(room < 1e-8, np.inf, room)[:, None]
            start += len(fitted.params)
        influence = {
            name: -np.linalg.solve(jacobian, values.T)[:4] for name, values in (("sandwich", scores), ("hc3", inflated))
        }
        return parameters[:4], influence, (h, m, odds)

    def pairs(self, h, m):
        return (self.xh, h), (self.xm, m)

    def paper_std_error(self):
        """Appendix A.3, term by term."""
        (effect, _, _, share), _, (h_fit, m_fit, odds) = self.solve("doubly_robust")
        h, m = (MEANS[self.family](x @ k.params) for x, k in self.pairs(h_fit, m_fit))
        t, f, y, x, slope = self.t, self.f, self.y, self.xm, FAMILIES[self.family].variance(m)
        p_t, p_f, weight = t.mean(), f[t].mean(), self.l * odds / self.l[~t].mean()
        braces = t * (f / p_f * (y - h) + h) - (weight * (y - m) + t * m)
        phi = braces / p_t / share - t / p_t * effect
        by_beta = -(x * ((t - weight) * slope)[:, None]).mean(axis=0) / (share * p_t)
        beta_jacobian = -(x.T * (weight * slope / p_t)) @ x / len(y)
        phi -= (x * (weight * (y - m) / p_t)[:, None]) @ np.linalg.solve(beta_jacobian, by_beta)
        phi -= (-braces.mean() / (share**2 * p_t)) * (-1 / f.mean()) * f * (self.s - share)
        return np.sqrt(phi.var(ddof=1) / len(y))

    def figures(self, estimators=("doubly_robust", "semiparametric", "regression")):
        found = {}
        for estimator in estimators:
            values, influence, _ = self.solve(estimator)
            found[f"{estimator}.estimate"] = values[0]
            found |= {f"{estimator}.{name}": np.linalg.norm(rows[0]) for name, rows in influence.items()}
        if "doubly_robust" in estimators and not self.offset.any():
            found["doubly_robust.paper"] = self.paper_std_error()
        return found
