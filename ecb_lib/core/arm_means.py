"""The two arms' estimated means with their sampling error: what every interval is made from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecb_lib.core.common import DataError, Floats
from ecb_lib.core.intervals import SCALES, Effect, FiellerTest, ScoreTest, Student, Test, WaldTest
from ecb_lib.core.sample import Sample

DIFFERENCE = np.array([1.0, -1.0])


@dataclass(frozen=True, eq=False)
class Proportions:
    """An outcome with a ceiling, taken as two plain proportions of it, treated first.

    A risk is a proportion of 1, and a restricted mean survival time is one of the horizon.
    """

    ceiling: float
    binary: bool
    #: The number of equally weighted patients that each arm is worth, external controls included.
    sizes: Floats
    #: The variance of one patient's outcome in each arm, were it all or nothing.
    variances: Floats
    #: Each arm's total outcome in the trial, and its total shortfall, in units of the ceiling.
    totals: Floats
    shortfalls: Floats
    n_trial: int

    @classmethod
    def of(cls, sample: Sample, unadjusted_means: Floats, sizes: Floats) -> Proportions | None:
        """Return None if the outcome has no ceiling."""
        if (ceiling := sample.ceiling) == np.inf:
            return None
        n = np.array([sample.n_treated, sample.n_controls])
        totals = np.array([sample.y[sample.treated].sum(), sample.y[sample.controls].sum()])
        totals, means = (totals / ceiling).clip(0, n), unadjusted_means.clip(0, ceiling)
        variances = means * (ceiling - means) * n / np.maximum(n - 1, 1)
        binary = sample.outcome_type == "binary"
        return cls(ceiling, binary, sizes, variances, totals, n - totals, sample.n_trial)

    def possible(self, means: Floats) -> Floats:
        """Move adjusted means into the range that the outcomes leave open.

        If one patient had the event, the risk over all N patients is at least 1 / N.
        """
        low, room = np.minimum([self.totals, self.shortfalls], 1) / self.sizes.sum()
        return means.clip(self.ceiling * low, self.ceiling * (1 - room))

    def variance_ratio(self, contrast: Floats, variance: float) -> float:
        """Return a contrast's ``variance`` over that of the plain proportions.

        A few events cannot show what adjustment gains, and none show nothing. So half an event's
        variance is added to both, in each arm, which draws the ratio towards 1.
        """
        half_event = contrast**2 @ (0.5 * self.ceiling**2 / self.sizes**2)
        plain = contrast**2 @ (self.variances / self.sizes)
        return float((variance + half_event) / (plain + half_event))


@dataclass(frozen=True, eq=False, kw_only=True)
class ArmMeans:
    """The estimated means under treatment and under control, in that order."""

    means: Floats
    covariance: Floats
    #: What drawing other patients adds, if ``covariance`` holds their covariates fixed. It is
    #: estimated without bias, so it can be negative.
    population_covariance: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    #: Degrees of freedom for the effect, and for each mean.
    df: float
    arm_df: Floats
    #: The most by which the control mean can be biased.
    bias_bound: float = 0.0
    #: The skewness of the difference, if the interval allows for it.
    skewness: float | None = None
    proportions: Proportions | None = None

    @property
    def binary(self) -> bool:
        return self.proportions is not None and self.proportions.binary

    @property
    def possible_means(self) -> Floats:
        """The means that are shown, and divided. A difference uses ``means``, to stay unbiased."""
        return self.means if self.proportions is None else self.proportions.possible(self.means)

    def variance(self, contrast: Floats = DIFFERENCE) -> float:
        """Return the variance of ``contrast @ means``."""
        population = max(float(contrast @ self.population_covariance @ contrast), 0)
        return max(float(contrast @ self.covariance @ contrast), 0) + population

    def reference(self, df: float, contrast: Floats) -> Student:
        """Return the distribution of the standardised error of ``contrast @ means``."""
        return Student(df)

    def test(self, effect: Effect = "difference") -> Test:
        """Return the test, and so the interval, that suits the outcome and the scale."""
        means = self.means if effect == "difference" else self.possible_means
        treated, control = means.tolist()
        if self.proportions and self.binary:
            return self._score_test(effect, treated, control, self.proportions)
        if effect != "difference" and min(treated, control - self.bias_bound) <= 0:
            allowance = f" ± {self.bias_bound:.3g}" if self.bias_bound else ""
            raise DataError(
                f"There is no ratio for estimated means of {treated:.3g} (treated) and "
                f"{control:.3g}{allowance} (control): each must be above 0. "
                'Use effect="difference", or fewer covariates.'
            )
        common = self._delta_method(effect, treated, control)
        if effect != "difference" and self.skewness is not None:
            return FiellerTest(
                **common,
                means=means,
                variance=self.variance,
                bias_bound=self.bias_bound,
                skewness=self.skewness,
            )
        link = SCALES[effect].link
        bias_bound = link(control) - link(control - self.bias_bound)
        return WaldTest(**common, bias_bound=bias_bound, skewness=self.skewness or 0.0)

    def _delta_method(self, effect: Effect, treated: float, control: float) -> dict[str, Any]:
        scale = SCALES[effect]
        slopes = np.array([scale.slope(treated), -scale.slope(control)])
        return {
            "estimate": float(scale.link(treated) - scale.link(control)),
            "se": math.sqrt(self.variance(slopes)),
            "reference": self.reference(self.df, slopes),
        }

    def _score_test(
        self, effect: Effect, treated: float, control: float, plain: Proportions
    ) -> ScoreTest:
        ceiling = 1 if effect == "odds_ratio" else np.inf
        if effect == "difference" or all(1e-6 < p < ceiling - 1e-6 for p in (treated, control)):
            common = self._delta_method(effect, treated, control)
        elif abs(treated - control) < 1e-6:
            raise DataError(
                f"Both arms have an estimated risk of {treated:.0f}, which gives no "
                f'{effect.replace("_", " ")}. Use effect="difference".'
            )
        else:  # the ratio is zero or infinite, and only one of its limits is finite
            estimate = math.copysign(np.inf, treated - control)
            reference = self.reference(self.df, DIFFERENCE)
            common = {"estimate": estimate, "se": np.inf, "reference": reference}
        return ScoreTest(
            **common,
            effect=effect,
            risks=(treated, control),
            sizes=tuple(plain.sizes.tolist()),
            n_trial=plain.n_trial,
            variance_ratio=lambda contrast: plain.variance_ratio(contrast, self.variance(contrast)),
            bias_bound=self.bias_bound,
        )

    def arm(self, index: int, level: float) -> dict[str, float]:
        """Return one arm's mean, SE and two-sided limits: t, or Wilson's for a proportion."""
        contrast, mean = np.eye(2)[index], float(self.possible_means[index])
        se, bias = math.sqrt(self.variance(contrast)), self.bias_bound if index == 1 else 0.0
        reference = self.reference(self.df if self.binary else self.arm_df[index], contrast)
        if (plain := self.proportions) is None:
            t = reference.critical_value(level, 2, bias / max(se, 1e-300))
            low, high = mean - bias - t * se, mean + bias + t * se
        else:
            size = plain.sizes[index] / plain.variance_ratio(contrast, se**2)
            t, ceiling = reference.critical_value(level, 2, 0), plain.ceiling
            low = min(ceiling * _wilson((mean - bias) / ceiling, size, -t), mean)
            high = max(ceiling * _wilson((mean + bias) / ceiling, size, t), mean)
        return {"mean": mean, "se": se, "ci_low": low, "ci_high": high}


def _wilson(risk: float, size: float, z: float) -> float:
    """Return the limit of Wilson's score interval that lies ``z`` standard errors away."""
    risk = min(max(risk, 0.0), 1.0)
    margin = z * math.sqrt(risk * (1 - risk) / size + z**2 / (4 * size**2))
    return min(max((risk + z**2 / (2 * size) + margin) / (1 + z**2 / size), 0.0), 1.0)
