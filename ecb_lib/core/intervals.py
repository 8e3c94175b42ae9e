"""Tests of an effect, and the confidence intervals that invert them.

Each test turns a null value into a statistic and looks that up in one reference distribution. An
interval is the set of null values that the test keeps, so the two always agree.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, stdtr, stdtrit

from ecb_lib.core.common import Floats

Effect = Literal["difference", "ratio", "odds_ratio"]
Alternative = Literal["two-sided", "greater", "less"]

_LARGEST_LOG = 18.0  # a ratio beyond exp(18), or under its inverse, counts as infinite or zero
_EDGE = 1e-11  # keeps a risk off 0 and 1, where the score has no variance


class Scale(NamedTuple):
    """An effect is the difference between the arms' means after ``link``."""

    link: Callable[[float], float]
    inverse: Callable[[float], float]
    slope: Callable[[float], float]


SCALES = {
    "difference": Scale(float, float, lambda mean: 1.0),
    "ratio": Scale(math.log, math.exp, lambda mean: 1 / mean),
    "odds_ratio": Scale(logit, expit, lambda risk: 1 / (risk * (1 - risk))),
}


@dataclass(frozen=True)
class Student:
    """Student's t as the reference distribution of an estimate whose bias is bounded.

    References
    ----------
    Armstrong and Kolesár (2018), Econometrica 86, 655-683, for the two-sided case.
    """

    df: float

    def tail(self, t: float, sides: int, bias: float) -> float:
        """Return the largest chance of an error over ``t + bias``, one way or either way.

        Both are in standard errors, and ``bias`` is the bound.
        """
        far_side = stdtr(self.df, -t - 2 * bias) if sides == 2 else 0
        return float(stdtr(self.df, -t) + far_side)

    def critical_value(self, level: float, sides: int, bias: float) -> float:
        """Return the ``t`` at which ``tail`` is ``1 - level``."""
        one_sided, two_sided = stdtrit(self.df, [level, (1 + level) / 2]).tolist()
        low, high = one_sided - 1e-3, two_sided + 1e-3
        while self.tail(high, sides, bias) > 1 - level:  # a subclass may have heavier tails
            high *= 2
        return float(brentq(lambda t: self.tail(t, sides, bias) - (1 - level), low, high))


@dataclass(frozen=True, eq=False, kw_only=True)
class Test(ABC):
    """A test of any null value of an effect. For a ratio, all values are logarithms.

    A ``side`` is 1 for evidence that the effect exceeds the null, and -1 for the reverse.
    """

    estimate: float
    se: float
    reference: Student

    @abstractmethod
    def statistic(self, null: float, side: int) -> tuple[float, float]:
        """Return the t statistic under the least favourable bias, and that bias in SEs."""

    @property
    def extreme(self) -> float:
        """The largest effect that can be tested."""
        return _LARGEST_LOG

    def _tail(self, null: float, side: int, sides: int) -> float:
        t, bias = self.statistic(null, side)
        return self.reference.tail(t, sides, bias)

    def _limit(self, level: float, side: int, sides: int) -> float:
        """Return the null value that is just rejected: on side 1, the lower limit."""

        def excess(null: float) -> float:
            return self._tail(null, side, sides) - (1 - level)

        outer = -side * self.extreme
        if excess(outer) >= 0:
            return -side * np.inf
        if excess(-outer) <= 0:
            return side * np.inf
        return float(brentq(excess, outer, -outer, xtol=1e-11))

    def p_value(self, null: float, alternative: Alternative = "two-sided") -> float:
        if alternative == "two-sided":
            return min(self._tail(null, 1, 2), self._tail(null, -1, 2), 1.0)
        return min(self._tail(null, 1 if alternative == "greater" else -1, 1), 1.0)

    def interval(self, level: float, alternative: Alternative = "two-sided") -> tuple[float, float]:
        sides = 2 if alternative == "two-sided" else 1
        low = -np.inf if alternative == "less" else self._limit(level, 1, sides)
        high = np.inf if alternative == "greater" else self._limit(level, -1, sides)
        return low, high


@dataclass(frozen=True, eq=False, kw_only=True)
class WaldTest(Test):
    """The estimate less the null, over its standard error."""

    #: The most by which the estimate can be biased.
    bias_bound: float = 0.0
    #: The skewness of the estimate.
    skewness: float = 0.0

    def statistic(self, null: float, side: int) -> tuple[float, float]:
        studentised = (side * (self.estimate - null) - self.bias_bound) / self.se
        return _unskewed(studentised, side * self.skewness), self.bias_bound / self.se

    def _limit(self, level: float, side: int, sides: int) -> float:
        t = self.reference.critical_value(level, sides, self.bias_bound / self.se)
        margin = self.bias_bound + self.se * skewed_quantile(t, side * self.skewness)
        return self.estimate - side * margin


def skewed_quantile(t: float, skewness: float) -> float:
    r"""Turn a quantile of Student's t into that of a studentised estimate with this skewness.

    A skewed mean and its standard error are low together, so one tail of their ratio is long and
    the other short. To first order both limits move by :math:`\kappa (2 t^2 + 1) / 6`, the
    Cornish-Fisher term, which overshoots on the short side. There we invert Hall's cubic,

    .. math:: T = \frac{3}{\kappa} \{(1 + \kappa u)^{1/3} - 1\}, \qquad u = t - \kappa / 6.

    On the long side Hall's cubic is far too wide, so :math:`u` moves by as much as :math:`-u` does.

    References
    ----------
    Johnson (1978), Journal of the American Statistical Association 73, 536-544.
    Hall (1992), Journal of the Royal Statistical Society B 54, 221-228.
    """
    u = t - skewness / 6
    root = (1 + abs(skewness * u)) ** (1 / 3)
    shortened = 3 * abs(u) / (root**2 + root + 1)  # the formula above, exact at no skewness
    return u - math.copysign(abs(u) - shortened, skewness)


def _unskewed(studentised: float, skewness: float) -> float:
    """Invert ``skewed_quantile``."""
    if skewness == 0:
        return studentised
    far = abs(studentised) * (1 + abs(skewness * studentised)) ** 2 + abs(skewness) + 1
    return float(
        brentq(lambda t: skewed_quantile(t, skewness) - studentised, -far, far, maxiter=500)
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class FiellerTest(Test):
    r"""Test a ratio :math:`\theta` of means by the contrast :math:`\mu_1 - \theta \mu_0`.

    If treatment multiplies the outcome, the contrast has the skewness that the difference would
    have with no effect. If it does more, such as adding zeros, that skewness is wrong, and the
    Wald test of :math:`\log \theta` errs less. So a ratio is rejected only if both tests reject it.

    References
    ----------
    Fieller (1954), Journal of the Royal Statistical Society B 16, 175-185.
    """

    means: Floats
    #: The variance of any contrast of the means.
    variance: Callable[[Floats], float]
    #: The most by which the control mean can be biased.
    bias_bound: float
    skewness: float

    def statistic(self, null: float, side: int) -> tuple[float, float]:
        fieller, bias = self.contrast_statistic(null, side)
        treated, control = self.means[0], self.means[1] + side * self.bias_bound
        log_se = math.sqrt(self.variance(np.array([1 / treated, -1 / control])))
        return min(fieller, side * (math.log(treated / control) - null) / log_se), bias

    def contrast_statistic(self, null: float, side: int) -> tuple[float, float]:
        """Return Fieller's own ``statistic``."""
        contrast = np.array([1, -math.exp(null)])
        se, bias = math.sqrt(self.variance(contrast)), math.exp(null) * self.bias_bound
        studentised = (side * contrast @ self.means - bias) / se
        return _unskewed(studentised, side * self.skewness), bias / se

    def _tail(self, null: float, side: int, sides: int) -> float:
        # Fieller's set can be two rays. A value counts as rejected only if all beyond it are.
        outer = -side * self.extreme
        return max(Test._tail(self, null, side, sides), Test._tail(self, outer, side, sides))


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreTest(Test):
    r"""Compare two risks, with the variance and the skewness taken under the null.

    Let :math:`q_a` be the risks that are likeliest under the null, :math:`s_a` the slopes of the
    link there, and :math:`n_a` the arms' effective sizes. Then

    .. math::

        V = \frac{N}{N - 1} \sum_a s_a^2 q_a (1 - q_a) / n_a, \qquad
        z = \frac{s_1 (p_1 - q_1) - s_0 (p_0 - q_0)}{\sqrt{V d}},

    where :math:`N` is the trial's size and :math:`d` the ``variance_ratio``. The statistic solves
    :math:`z = t + \kappa (t^2 - 1) / 6`, with :math:`\kappa` the skewness of the numerator.

    References
    ----------
    Miettinen and Nurminen (1985), Statistics in Medicine 4, 213-226.
    Gart and Nam (1988), Biometrics 44, 323-338, and (1990), Biometrics 46, 637-643.
    Laud (2017), Pharmaceutical Statistics 16, 334-348.
    """

    effect: Effect
    risks: tuple[float, float]
    sizes: tuple[float, float]
    n_trial: int
    #: For any contrast, the method's variance over that of two plain proportions.
    variance_ratio: Callable[[Floats], float]
    #: The most by which the control risk can be biased.
    bias_bound: float

    @property
    def extreme(self) -> float:
        return 1 - 10 * _EDGE if self.effect == "difference" else _LARGEST_LOG

    def statistic(self, null: float, side: int) -> tuple[float, float]:
        (p1, p0), (n1, n0), scale = self.risks, self.sizes, SCALES[self.effect]
        p0 += side * self.bias_bound
        if self.effect != "difference":
            p1, p0 = _risk(p1), _risk(p0)
        q1, q0 = likeliest_risks(_risk(p1), _risk(p0), n1, n0, scale, null)
        if abs(p1 - q1) + abs(p0 - q0) + q0 * (1 - q0) + q1 * (1 - q1) < 1e3 * _EDGE:
            return 0.0, 0.0  # every outcome is the same, just as the null foretells
        s1, s0 = scale.slope(q1), scale.slope(q0)
        v1, v0 = s1**2 * q1 * (1 - q1) / n1, s0**2 * q0 * (1 - q0) / n0
        variance = (v1 + v0) * self.n_trial / (self.n_trial - 1)
        skewness = (v1 * s1 * (1 - 2 * q1) / n1 - v0 * s0 * (1 - 2 * q0) / n0) / variance**1.5
        se = math.sqrt(variance * self.variance_ratio(np.array([s1, -s0])))
        z, a = (s1 * (p1 - q1) - s0 * (p0 - q0)) / se, skewness / 6
        t = 2 * (z + a) / (1 + math.sqrt(max(1 + 4 * a * (z + a), 0)))
        return side * t, s0 * self.bias_bound / se


def likeliest_risks(
    p1: float, p0: float, n1: float, n0: float, scale: Scale, null: float
) -> tuple[float, float]:
    """Maximise the binomial likelihood of two proportions, given the effect ``null``."""
    # Solve for the lower risk, which a double holds to more places when it is near zero.
    if null < 0:
        return likeliest_risks(p0, p1, n0, n1, scale, -null)[::-1]

    def treated(q0: float) -> float:
        return min(scale.inverse(scale.link(q0) + null), 1 - _EDGE)

    def score(q0: float) -> float:
        arms = (p1, treated(q0), n1), (p0, q0, n0)
        return sum(n * (p - q) / (q * (1 - q) * scale.slope(q)) for p, q, n in arms)

    low, high = _EDGE**2, scale.inverse(scale.link(1 - _EDGE) - null)
    if score(low) <= 0:
        return treated(low), low
    q0 = high if score(high) >= 0 else brentq(score, low, high, xtol=low)
    return treated(q0), q0


def _risk(mean: float) -> float:
    return min(max(mean, 0.0), 1.0)
