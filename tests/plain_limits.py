"""ANCOVA and prognostic borrowing with dense matrices, and their limits by search.

Nothing here comes from the library. A limit is the null value at which the p-value, at the least
favourable of a grid of biases, equals the error rate.
"""

from copy import copy
from types import SimpleNamespace

import numpy as np
from scipy import optimize, special, stats
from sklearn.linear_model import LogisticRegression

DIFFERENCE = np.array([1.0, -1.0])


def hat(design, v, penalties):
    """Return the matrix that gives the coefficients of a weighted, penalised regression."""
    return np.linalg.solve(design.T * v @ design + np.diag(penalties), design.T * v)


def reml_penalty(free, x, y):
    def deviance(log_penalty):
        inverse = np.linalg.inv(np.eye(len(y)) + x @ x.T / np.exp(log_penalty))
        information = free.T @ inverse @ free
        left = inverse - inverse @ free @ np.linalg.solve(information, free.T @ inverse)
        determinants = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
        return determinants + (len(y) - free.shape[1]) * np.log(y @ left @ y)

    return np.exp(optimize.minimize_scalar(deviance, bounds=(-10, 18)).x)


def regression(data, score=None):
    """ANCOVA if there is no ``score``; otherwise the default's regression, with that function."""
    y, arm, n = data.trial_y, 1.0 * data.treated, len(data.treated)
    strata = np.zeros(n) if data.strata is None else data.strata
    marks = 1.0 * (strata[:, None] == np.unique(strata))
    within = marks @ np.linalg.pinv(marks)  # gives each patient their stratum's mean
    own = [] if data.trial_only_x is None else [data.trial_only_x]
    x, v = stats.zscore(data.trial_x), np.ones(n)
    if score is None:
        free, x = np.column_stack([arm, marks, x, *own]), x[:, :0]
    else:
        v = np.where(arm, arm.mean() / (within @ arm), (1 - arm.mean()) / (1 - within @ arm))
        free = np.column_stack([arm, marks, *([score(data.trial_x)] if x.size else []), *own])
    root, k = np.sqrt(v), free.shape[1]
    penalty = reml_penalty(root[:, None] * free, root[:, None] * x, root * y) if x.size else 0
    design = np.hstack([free, x])
    solve, free_solve = hat(design, v, [0] * k + [penalty] * x.shape[1]), hat(free, v, [0] * k)
    h, h_0, coefficients = np.diag(design @ solve), np.diag(free @ free_solve), solve @ y
    f = design[:, 1:] @ coefficients[1:]
    left = np.eye(n) - root[:, None] * free @ free_solve / root

    def df(weights):
        p = weights**2 / (1 - h_0)
        return np.sum(weights**2) ** 2 / (p @ left**2 @ p)

    bare = np.column_stack([arm, marks])
    effect, *levels = hat(bare, v, [0] * bare.shape[1]) @ y
    return SimpleNamespace(
        means=f.mean() + np.array([coefficients[0], 0]),
        unadjusted=np.mean(marks @ levels) + np.array([effect, 0]),
        weights=np.array([np.r_[a, free[:, 1:].mean(axis=0)] @ free_solve for a in (1, 0)]),
        noise=(y - design @ coefficients) * np.sqrt(1 - h_0) / (1 - h),
        f=f - f.mean(),
        retained=within @ (1 - h),
        within=within,
        df=df,
    )


def external_mean(data, score):
    x, n = np.vstack([data.trial_x, data.external_x]), len(data.treated)
    design, odds = np.column_stack([np.ones(len(x)), x]), np.ones(data.n_external)
    if x.size:
        model = LogisticRegression(C=1e9, tol=1e-10).fit(x, np.arange(len(x)) < n)
        odds = np.exp(model.decision_function(x[n:]))
    odds, outside = odds / odds.sum(), design[n:]
    weights = odds + np.linalg.pinv(outside.T) @ (design[:n].mean(axis=0) - odds @ outside)
    residuals = data.external_y - score(data.external_x)
    if not x.size:  # each patient is then predicted by the mean of the others
        residuals += (residuals - residuals.mean()) / (len(residuals) - 1)
    trend = design @ np.linalg.pinv(outside) @ residuals
    h = np.diag(outside @ np.linalg.pinv(outside))
    squares, share = (residuals - trend[n:]) ** 2, np.maximum(h, np.abs(weights))
    pooled = squares.sum() / (len(h) - outside.shape[1])
    prediction = score(data.trial_x) + trend[:n]
    return SimpleNamespace(
        mean=score(data.trial_x).mean() + weights @ residuals,
        variance=weights**2 @ ((1 - share) * squares / (1 - h) + share * pooled),
        weights=weights,
        s=prediction - prediction.mean(),
    )


class Plain:
    """The two means, with a share ``gamma`` of the external one, and all that their tests need."""

    def __init__(self, data, score=None, bound=0.0):
        self.data, self.bound, self.fit = data, bound, regression(data, score)
        self.external = external_mean(data, score or (lambda x: np.zeros(len(x))))
        self.skewed, self.binary = score is not None, data.outcome_type == "binary"
        vars(self).update(vars(self.at(0)))

    def at(self, gamma):
        pooled, fit, external = copy(self), self.fit, self.external
        pooled.gamma, pooled.bias = gamma, gamma * self.bound
        pooled.means = fit.means + np.array([0, gamma * (external.mean - fit.means[1])])
        pooled.weights = fit.weights * [[1], [1 - gamma]]
        pooled.mix = np.array([fit.f, (1 - gamma) * fit.f + gamma * external.s]) / len(fit.f)
        return pooled

    def half_width(self):
        """What gamma minimises. A risk has the largest variance that the bound allows."""
        variance = self.variance(DIFFERENCE)
        if self.binary:
            risks = self.external.mean + np.linspace(-self.bound, self.bound, 1001)
            left = self.at(0).variance(DIFFERENCE) / self.at(0).plain(DIFFERENCE)
            variance = left * np.max(risks * (1 - risks)) * np.sum(1 / self.sizes)
            variance += np.sum((DIFFERENCE @ self.mix) ** 2)
        return folded_margin(self.bias, np.sqrt(variance), self.df(DIFFERENCE), 0.95)

    def variance(self, c):
        own = c @ (self.weights * self.fit.noise + self.mix)
        return own @ own + (c[1] * self.gamma) ** 2 * self.external.variance

    def df(self, c):
        own = self.fit.df(c @ self.weights)
        if self.binary:
            alone = self.at(0)
            return own / max(1 - alone.variance(DIFFERENCE) / alone.plain(DIFFERENCE), 1e-9)
        outside = (c[1] * self.gamma) ** 2 * self.external.variance / self.variance(c)
        external_df = 1 / np.sum(self.external.weights**2) - 1
        return 1 / ((1 - outside) ** 2 / own + outside**2 / external_df)

    def skewness(self):
        fit, outside = self.fit, -self.gamma * self.external.weights
        own, mix = DIFFERENCE @ self.weights, DIFFERENCE @ self.mix
        second, third = fit.within @ fit.noise**2, fit.within @ fit.noise**3 / fit.retained**1.5
        variance = own**2 @ second + np.sum(mix**2) + np.sum(outside**2) * second.mean()
        cubes = own**3 @ third + np.sum(mix**3) + np.sum(outside**3) * third.mean()
        return cubes / variance**1.5 if self.skewed else 0.0

    def _squares(self):
        """The squared weights on the treated, the trial's controls and the external ones."""
        own, treated = DIFFERENCE @ self.weights, self.data.treated
        outside = self.gamma * self.external.weights
        return np.array([np.sum(w**2) for w in (own[treated], own[~treated], outside)])

    @property
    def sizes(self):
        treated, own, outside = self._squares()
        return 1 / np.array([treated, own + outside])

    def plain(self, c):
        """The variance that the same weights would give to unadjusted proportions."""
        n, top = np.array([self.data.n_treated, self.data.n_controls]), self.data.horizon or 1
        p = np.append(self.fit.unadjusted, self.external.mean)
        return c[[0, 1, 1]] ** 2 @ (p * (top - p) * np.append(n / (n - 1), 1) * self._squares())

    def gain(self, c):
        half_event = c**2 @ ((self.data.horizon or 1) ** 2 / (2 * self.sizes**2))
        return (self.variance(c) + half_event) / (self.plain(c) + half_event)

    def statistic(self, effect, null, bias, side):
        """The t statistic if the control mean is ``bias`` too high, and a unit of bias in SEs."""
        means = self.means - [0, bias]
        if self.binary:
            return self._score_statistic(effect, null, means)
        c, offset = (np.array([1, -null]), 0) if effect == "ratio" else (DIFFERENCE, null)
        se = np.sqrt(self.variance(c))
        t = unskewed((c @ means - offset) / se, self.skewness())
        if effect == "ratio":
            of_log = np.log(means[0] / means[1] / null) / np.sqrt(self.variance(DIFFERENCE / means))
            t = side * min(side * t, side * of_log) if self.skewed else of_log
        return t, -c[1] / se

    def _score_statistic(self, effect, null, p):
        n, n_trial = self.sizes, len(self.data.treated)
        treated, low, high = {
            "difference": (lambda q: q + null, max(0, -null), min(1, 1 - null)),
            "ratio": (lambda q: q * null, 0, min(1, 1 / abs(null or 1))),
            "odds_ratio": (lambda q: null * q / (1 - q + null * q), 0, 1),
        }[effect]

        def deviance(q_0):
            q = np.array([treated(q_0), q_0])
            return -n @ (special.xlogy(p, q) + special.xlogy(1 - p, 1 - q))

        q_0 = optimize.minimize_scalar(deviance, bounds=(low, high), options={"xatol": 1e-10}).x
        q = np.array([treated(q_0), q_0])
        c = DIFFERENCE / {"difference": 1, "ratio": q, "odds_ratio": q * (1 - q)}[effect]
        variance = c**2 @ (q * (1 - q) / n) * n_trial / (n_trial - 1)
        skewness = c**3 @ (q * (1 - q) * (1 - 2 * q) / n**2) / variance**1.5
        se = np.sqrt(variance * self.gain(c))
        roots = np.roots([skewness / 6, 1, -skewness / 6 - c @ (p - q) / se])
        return roots.real[np.abs(roots).argmin()], -c[1] / se

    def p_value(self, effect, null, side, two_sided):
        """Against a larger effect if ``side`` is 1, and a smaller one if it is -1."""
        biases = np.linspace(-self.bias, self.bias, 5 if self.bias else 1)
        statistics = [self.statistic(effect, null, bias, side) for bias in biases]
        t, slope = min((side * t, slope) for t, slope in statistics)
        reference = stats.t(self.df(DIFFERENCE))
        if not two_sided:
            return reference.sf(t)
        distance, centres = t + slope * self.bias, slope * biases
        return np.max(reference.sf(distance - centres) + reference.cdf(-distance - centres))

    def limit(self, effect, side, level, two_sided, far):
        """Search from the estimate to ``far`` for the lower limit (side 1) or the upper one."""
        p = self.means / (1 - self.means) if effect == "odds_ratio" else self.means
        estimate = p[0] - p[1] if effect == "difference" else p[0] / p[1]

        def excess(null):
            return self.p_value(effect, null, side, two_sided) - (1 - level)

        return optimize.brentq(excess, estimate, far, xtol=1e-7)

    def arm_limits(self, index, level):
        c, bias, mean = np.eye(2)[index], index * self.bias, self.means[index]
        se, df = np.sqrt(self.variance(c)), self.df(DIFFERENCE if self.binary else c)
        if self.data.outcome_type == "continuous":
            margin = folded_margin(bias, se, df, level)
            return mean - margin, mean + margin
        top, size = self.data.horizon or 1, self.sizes[index] / self.gain(c)
        values = np.linspace(0, top, 200_001)
        distance = np.maximum(np.abs(values - mean) - bias, 0)
        kept = distance**2 <= stats.t.ppf((1 + level) / 2, df) ** 2 * values * (top - values) / size
        return values[kept].min(), values[kept].max()


def folded_margin(bias, se, df, level):
    def missed(margin):
        errors = stats.t(df, np.linspace(-bias, bias, 5), se)
        return np.max(errors.sf(margin) + errors.cdf(-margin)) - (1 - level)

    return optimize.brentq(missed, 0, bias + 20 * se)


def unskewed(z, skewness):
    """Hall's cubic on the short side. The long side moves by as much, the other way."""
    if skewness < 0:
        return -unskewed(-z, -skewness)

    def cubic(x):
        return x + skewness * x**2 / 3 + skewness**2 * x**3 / 27

    if z >= 0:
        return cubic(z) + skewness / 6
    short = optimize.brentq(lambda x: x - 2 * cubic(x) - z, 0, -z + 1e-9)
    return -cubic(short) + skewness / 6
