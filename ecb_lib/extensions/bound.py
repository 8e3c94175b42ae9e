"""Borrow the external controls' mean outcome, given a bound on its bias.

The control mean moves a share gamma of the way to the external one. That lowers its variance, and
risks a bias of gamma times the bound. The interval allows for both, and gamma makes it shortest.

References
----------
Armstrong and Kolesár (2018), Econometrica 86, 655-683.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from ecb_lib.core.arm_means import ArmMeans
from ecb_lib.core.common import Floats
from ecb_lib.core.display import number
from ecb_lib.core.intervals import Student
from ecb_lib.core.sample import Sample
from ecb_lib.extensions.external_mean import ExternalMean
from ecb_lib.extensions.regression import Regression

# The interval that is made shortest. The estimate must not depend on the level asked for.
_LEVEL = 0.95


@dataclass(frozen=True)
class Pool:
    """The means of the treated, the trial's controls and the external controls. It holds only sums.

    All three are taken at the trial's covariates, so all move with its chance mix of patients. The
    external one follows only what the shared covariates explain: ``fit`` has that as its baseline.
    """

    fit: Regression
    external: ExternalMean

    @property
    def disagreement(self) -> float:
        """The trial's control mean minus the external one."""
        return float(self.fit.means[1] - self.external.mean)

    @property
    def covariance(self) -> Floats:
        return self.fit.covariance + np.diag([0, 0, self.external.variance])

    def under(self, bound: float) -> ArmMeans:
        """Pool by the share that suits the bound."""
        return self.arm_means(self.best_share(bound), bound)

    def arm_means(self, gamma: float, bound: float) -> ArmMeans:
        """Move the control mean a share ``gamma`` of the way to the external one."""
        fit, external, arms = self.fit, self.external, _arms(gamma)
        if proportions := fit.proportions:
            (treated, own), outside = self._weight_squares(gamma)
            mean = np.clip(external.mean, 0, proportions.ceiling)
            variances = [proportions.variances[1], mean * (proportions.ceiling - mean)]
            control_variance = np.average(variances, weights=[own, outside])
            proportions = replace(
                proportions,
                sizes=1 / np.array([treated, own + outside]),
                variances=np.array([proportions.variances[0], control_variance]),
            )
        squares, cubes = gamma**2 * external.weight_squares, -(gamma**3) * external.weight_cubes
        return ArmMeans(
            means=arms @ np.append(fit.means, external.mean),
            covariance=arms @ self.covariance @ arms.T,
            df=self._df(arms[0] - arms[1]),
            arm_df=np.array([self._df(arm) for arm in arms]),
            bias_bound=gamma * bound,
            skewness=fit.cumulants.skewness(arms[0] - arms[1], squares, cubes),
            proportions=proportions,
        )

    def best_share(self, bound: float) -> float:
        """Return the gamma that gives the shortest 95% interval."""

        def half_width(gamma: float) -> float:
            contrast, bias = np.array([1, gamma - 1, -gamma]), gamma * bound
            variance = contrast @ self.covariance @ contrast
            if self.fit.binary:
                own, outside = self._weight_squares(gamma)
                variance = self._binary_variance(bound) * (own.sum() + outside)
                variance += contrast @ self.fit.mix_covariance @ contrast
            se = math.sqrt(max(variance, 1e-100))
            return bias + se * Student(self._df(contrast)).critical_value(_LEVEL, 2, bias / se)

        inside = minimize_scalar(half_width, bounds=(0, 1), options={"xatol": 1e-6}).x
        return float(min(0, inside, 1, key=half_width))

    def _binary_variance(self, bound: float) -> float:
        """Return one patient's unexplained variance at the least favourable risk in the bound.

        A binary arm's own variance follows its events, and gamma must not: it would follow the
        disagreement, and one event fewer could widen the interval upwards.
        """
        half_event = 0.5 / (self.external.effective_size + 1)
        risk = np.clip(0.5, self.external.mean - bound, self.external.mean + bound)
        risk = np.clip(risk, half_event, 1 - half_event)
        return float(risk * (1 - risk) * self.fit.unexplained_share())

    def _weight_squares(self, gamma: float) -> tuple[Floats, float]:
        """Sum the squared weights of each arm of the trial, and of the external controls."""
        contrast = np.array([1, gamma - 1])
        own = self.fit.weight_squares @ contrast @ contrast
        return own, gamma**2 * self.external.weight_squares

    def _df(self, contrast: Floats) -> float:
        """Return Satterthwaite's degrees of freedom for a contrast of the three means."""
        own_df = self.fit.df(contrast[:2]) if contrast[:2].any() else self.external.df
        if self.fit.binary:  # the score test does not estimate the external variance
            return own_df
        inside = max(float(contrast @ self.fit.covariance @ contrast), 1e-100)
        share = inside / (inside + contrast[2] ** 2 * self.external.variance)
        return float(1 / (share**2 / own_df + (1 - share) ** 2 / self.external.df))

    def disagreement_se(self, bound: float = 0) -> float:
        """Return the standard error of ``disagreement``, were the true gap at the bound."""
        gap, contrast = self.disagreement, np.array([0, 1, -1])
        variance = contrast @ self.fit.covariance @ contrast
        if self.fit.binary and (plain := self.fit.proportions):
            # Controls with no event show no variance of their own.
            risk = np.clip(self.fit.means[1] + np.sign(gap) * (bound - abs(gap)), 0, 1)
            variance = max(variance, risk * (1 - risk) / plain.sizes[1])
        return float(np.sqrt(variance + self.external.variance))

    def warnings(self, bound: float) -> list[str]:
        """Say if the two control means differ by far more than the bound allows."""
        gap, se = self.disagreement, self.disagreement_se(bound)
        if abs(gap) <= bound + 3 * se:
            return []
        return [
            f"The data contradict the bound of {bound:g}: the trial's control mean minus "
            f"the external one is {number(gap, se)}, with a standard error of {number(se, se)}. "
            "Report the result with no bound as well."
        ]


def vacuous_bound(sample: Sample, bound: float) -> list[str]:
    """Question a bound that allows any bias at all: it is surely in the wrong units."""
    if sample.outcome_type == "binary":
        most, reason = 1.0, "two risks differ by at most 1, and 5 percentage points is 0.05"
    elif times := sample.follow_up:
        most = times.horizon
        reason = f"two restricted means differ by at most the horizon, {most:g}"
    else:
        most = float(np.ptp(sample.y[sample.trial]))
        reason = f"the trial's outcomes span only {number(most)}"
    if bound < most:
        return []
    return [
        f"A bound of {bound:g} rules out no bias: {reason}. Give the bound as a difference in "
        "the outcome's own units, even if the effect is a ratio."
    ]


def _arms(gamma: float) -> Floats:
    """Return the matrix that makes the two arms' means from the three."""
    return np.array([[1, 0, 0], [0, 1 - gamma, gamma]])
