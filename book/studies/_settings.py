"""The trials on which the study ``sides`` tests each side of an interval."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from _patients import population
from scipy.optimize import brentq
from scipy.special import expit

import ecb_lib as ecb
from ecb_lib.core.origin import Origin
from ecb_lib.core.survival import FollowUp, check_horizon

N_EXTERNAL = 150
SLOPES = np.array([0.5, 0.3, 0.0])  # of three standard normal covariates
STRATUM_GAP = 0.8
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
REAL_STRATA = {"OPT": "Clinic", "NSW": "f", "GBSG": "meno"}


def allocate(
    strata: np.ndarray, size: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """Randomize. Of two strata, one treats 15 points more than the trial does, and one fewer."""
    n, treated = len(strata), np.zeros(len(strata), dtype=bool)
    first, second = (rng.permutation(np.flatnonzero(strata == s)) for s in (0, 1))
    count = round(len(first) * (size[0] / n + 0.3 * len(second) / n))
    treated[first[:count]] = treated[second[: size[0] - count]] = True
    return treated


def survival_trial(
    x: np.ndarray,
    time: np.ndarray,
    event: np.ndarray,
    horizon: float,
    treated: np.ndarray,
    strata: np.ndarray | None,
) -> ecb.HybridTrial:
    """What ``from_frames`` builds, without its screening of the tables."""
    n, everyone = len(treated), FollowUp.of(time, event, horizon)
    inside = everyone.take(np.arange(n))
    outside = everyone.take(np.arange(n, len(time)))
    check_horizon(inside, treated)
    origin = [Origin(np.arange(len(f.time)), None, f) for f in (inside, outside)]
    arrays = x[:n], treated, inside.outcomes(treated), x[n:], outside.outcomes()
    return ecb.HybridTrial(*arrays, strata=strata, _origin=tuple(origin))


@dataclass(frozen=True)
class Simulated:
    """An outcome that depends on two of three covariates, and on any strata.

    ``risks`` are those of a binary outcome, treated first. ``factor`` multiplies a lognormal one.
    With survival, the second stratum is followed for less long.
    """

    outcome: str
    size: tuple[int, int]
    stratified: bool = False
    risks: tuple[float, float] = (0, 0)
    factor: float = 1.0
    bias = 0.0

    @property
    def bound(self) -> float:
        """About a quarter of the outcome's SD."""
        if self.outcome == "binary":
            return 0.25 * np.sqrt(self.risks[1] * (1 - self.risks[1]))
        return {"lognormal": 0.6, "count": 0.5}.get(self.outcome, 0.25)

    def truth(self, effect: str) -> float:
        if effect == "ratio":
            return self.factor
        mean = np.exp((1 + SLOPES @ SLOPES) / 2)  # of the lognormal outcome
        return self.risks[0] - self.risks[1] + (self.factor - 1) * mean

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        n = sum(self.size)
        x = rng.normal(size=(n + N_EXTERNAL, len(SLOPES)))
        stratum = np.arange(len(x)) % 2 * self.stratified
        treated = allocate(stratum[:n], self.size, rng)
        arm, strata = np.pad(treated, (0, N_EXTERNAL)), stratum[:n]
        signal = x @ SLOPES + STRATUM_GAP * self.stratified * (stratum - 0.5)
        if self.outcome == "survival":
            death = rng.exponential(4 / np.exp(signal))
            end = rng.uniform(0, 16 - 8 * stratum * (np.arange(len(x)) < n))
            time = np.minimum(death, end)
            return survival_trial(x, time, death <= end, 3, treated, strata)
        if self.outcome == "binary":
            one, zero = (intercept(risk, self.stratified) for risk in self.risks)
            y = rng.random(len(x)) < expit(signal + np.where(arm, one, zero))
        elif self.outcome == "count":
            y = rng.poisson(np.exp(signal) * rng.exponential(size=len(x)))
        else:
            y = rng.normal(signal)
            y = np.exp(y) * self.factor**arm if self.outcome == "lognormal" else y
        return ecb.HybridTrial(x[:n], treated, y[:n], x[n:], y[n:], strata=strata)


@cache
def intercept(risk: float, stratified: bool) -> float:
    """The log odds that give this risk over the population."""
    signal = np.linalg.norm(SLOPES) * NODES
    signal = signal + STRATUM_GAP * stratified * np.array([[0.5], [-0.5]])
    share = WEIGHTS / WEIGHTS.sum()
    return brentq(lambda a: np.mean(expit(a + signal) @ share) - risk, -10, 10)


@dataclass(frozen=True)
class Real:
    """A null trial of real controls, with a sample of their real external controls."""

    outcome: str
    size: tuple[int, int]
    stratified: bool = False
    risks, factor = (0, 0), 1.0

    @property
    def bound(self) -> float:
        return 0.25 * whole(self.outcome)[1]

    @property
    def bias(self) -> float:
        return whole(self.outcome)[0]

    def truth(self, effect: str) -> float:
        return 0.0

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        own, pool, strata, horizon = arrays(self.outcome)
        n, rows = sum(self.size), rng.permutation(len(own))[: sum(self.size)]
        table = np.vstack([own[rows], rng.choice(pool, N_EXTERNAL, replace=False)])
        x, y, event = table[:, 2:], table[:, 0], table[:, 1] == 1
        strata = strata[rows] * self.stratified
        treated = allocate(strata, self.size, rng)
        if horizon:
            return survival_trial(x, y, event, horizon, treated, strata)
        return ecb.HybridTrial(x[:n], treated, y[:n], x[n:], y[n:], strata=strata)


@cache
def arrays(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, float | None]:
    """Both sources as columns of outcome, status and covariates; two strata; any horizon."""
    own, pool, columns = population(name)
    outcome = columns["outcome"]
    names = [outcome, columns.get("event", outcome), *columns["covariates"]]
    strata = pd.factorize(own[REAL_STRATA[name]])[0]
    tables = (table[names].to_numpy(float) for table in (own, pool))
    return *tables, strata, columns.get("horizon")


@cache
def whole(name: str) -> tuple[float, float]:
    """The external controls' bias and the outcome's SD, from all the patients."""
    own, pool, columns = population(name)
    table = own.assign(arm=np.arange(len(own)) % 2)
    data = ecb.HybridTrial.from_frames(table, pool, treatment="arm", **columns)
    fit = ecb.PrognosticBorrowing(bound=0).fit(data)
    gap = (
        fit.details["disagreement"]
        + ecb.PrognosticBorrowing().fit(data).estimate / 2
    )
    return -gap, data.trial_y.std()


class Hard:
    """A normal outcome with noise of SD 1, an average effect of zero, and one difficulty.

    The registry has 300 controls from the trial's population, and the bound is tight, so that the
    external mean has most of the weight.
    """

    size, bound, stratified = (40, 20), 0.1, False
    risks, factor, bias = (0, 0), 1.0, 0.0

    def truth(self, effect: str) -> float:
        return 0.0

    def patients(self, rng: np.random.Generator) -> tuple[int, np.ndarray, ...]:
        """The trial's size; then the covariates, arm and outcome of both sources."""
        n = sum(self.size)
        x = rng.normal(size=(n + 300, len(SLOPES)))
        return n, x, np.arange(len(x)) < self.size[0], rng.normal(x @ SLOPES)


@dataclass(frozen=True)
class TrialOnly(Hard):
    """A covariate that the registry does not record, with a partial correlation of 0.9."""

    outcome = "trial-only covariate"

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        n, x, arm, y = self.patients(rng)
        z = rng.normal(size=len(y))
        y += z * 0.9 / np.sqrt(1 - 0.9**2)
        return ecb.HybridTrial(
            x[:n], arm[:n], y[:n], x[n:], y[n:], trial_only_x=z[:n]
        )


@dataclass(frozen=True)
class FarStrata(Hard):
    """Two strata 2 SDs apart, whose sizes vary by chance. The registry does not record them."""

    outcome, bound, stratified = "strata 2 SDs apart", 0.05, True

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        n, x, _, y = self.patients(rng)
        strata = rng.integers(2, size=len(y))
        y += 2 * strata
        arm = np.argsort(np.argsort(strata[:n])) % 3 > 0
        return ecb.HybridTrial(x[:n], arm, y[:n], x[n:], y[n:], strata=strata[:n])


@dataclass(frozen=True)
class VaryingEffect(Hard):
    """The effect is 1.5 times the first covariate."""

    outcome = "varying effect"

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        n, x, arm, y = self.patients(rng)
        y += 1.5 * arm * x[:, 0]
        return ecb.HybridTrial(x[:n], arm[:n], y[:n], x[n:], y[n:])


@dataclass(frozen=True)
class PoorOverlap(Hard):
    """The outcome is curved in the first covariate, on which the registry is shifted."""

    shift: float

    @property
    def outcome(self) -> str:
        return f"registry shifted by {self.shift:g} SDs"

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        n, x, arm, _ = self.patients(rng)
        x[n:, 0] += self.shift
        y = rng.normal(0.7 * x[:, 0] + 0.3 * x[:, 0] ** 2)
        return ecb.HybridTrial(x[:n], arm[:n], y[:n], x[n:], y[n:])


@dataclass(frozen=True)
class Imputed(Hard):
    """The registry lacks a strong, skewed covariate at random. Its median is filled in."""

    missing: float

    @property
    def outcome(self) -> str:
        return f"{self.missing:.0%} imputed"

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        n, x, arm, _ = self.patients(rng)
        skewed = np.exp(0.7 * x[:, 0])
        table = pd.DataFrame({"x": skewed, "w": x[:, :2] @ [0.6, 0.8], "arm": arm})
        table["y"] = rng.normal(1.5 * skewed)
        gappy = table.assign(x=table["x"].mask(rng.random(len(x)) < self.missing))
        columns = {"outcome": "y", "treatment": "arm", "covariates": ["x", "w"]}
        return ecb.HybridTrial.from_frames(
            table[:n], gappy[n:], missing="impute", **columns
        )


@dataclass(frozen=True)
class Uneven(Hard):
    """Strata of one size, with these numbers treated. The effects rise evenly by 1 SD over them."""

    outcome: str
    stratum_size: int
    treated: tuple[int, ...]
    stratified = True

    @property
    def size(self) -> tuple[int, int]:
        n_treated = sum(self.treated)
        return n_treated, self.stratum_size * len(self.treated) - n_treated

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        n, x, _, y = self.patients(rng)
        strata, place = np.divmod(np.arange(n), self.stratum_size)
        arm = place < np.array(self.treated)[strata]
        y[:n] += arm * np.linspace(-0.5, 0.5, len(self.treated))[strata]
        return ecb.HybridTrial(x[:n], arm, y[:n], x[n:], y[n:], strata=strata)


HARD = [
    TrialOnly(),
    FarStrata(),
    VaryingEffect(),
    *map(PoorOverlap, (1.5, 2, 2.5)),
    *map(Imputed, (0.2, 0.4)),
    Uneven("1:1, then 3:1", 200, (100, 150)),
    Uneven("1:1, then 5:1", 198, (99, 165)),
    Uneven("ten uneven sites", 6, (2, 3, 3, 4, 4, 4, 5, 5, 5, 5)),
]


@dataclass(frozen=True)
class RareCategory(Hard):
    """A category that holds 15% of a large trial, and this many of the registry's patients."""

    in_registry: int
    size, bound = (200, 100), 0.05

    @property
    def outcome(self) -> str:
        return f"a category with {self.in_registry} in the registry"

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        n, x, arm, y = self.patients(rng)
        rare = np.append(rng.random(n) < 0.15, np.arange(300) < self.in_registry)
        x, y = np.column_stack([x, rare]), y + rare / 2
        return ecb.HybridTrial(x[:n], arm[:n], y[:n], x[n:], y[n:])


@dataclass(frozen=True)
class Zeros:
    """Days in hospital. Half the controls are admitted, and treatment multiplies that share."""

    size: tuple[int, int]
    factor: float
    outcome, stratified, risks = "zeros", False, (0, 0)

    def truth(self, effect: str) -> float:
        mean = 0.5 * np.exp(0.8**2 / 2)
        return self.factor if effect == "ratio" else (self.factor - 1) * mean

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        n = sum(self.size)
        x = rng.normal(size=(n + N_EXTERNAL, 1))
        arm = np.arange(len(x)) < self.size[0]
        admitted = rng.random(len(x)) < 0.5 * self.factor**arm
        y = admitted * rng.lognormal(0, 0.8, len(x))
        return ecb.HybridTrial(x[:n], arm[:n], y[:n], x[n:], y[n:])


@dataclass(frozen=True)
class Seizures:
    """A count whose rate treatment multiplies, or its ``change`` from baseline."""

    change: bool
    size, factor, stratified, risks = (40, 20), 0.6, False, (0, 0)

    @property
    def outcome(self) -> str:
        return "change in a count" if self.change else "count, given its baseline"

    def truth(self, effect: str) -> float:
        mean = np.exp(2 + (1 + 0.4**2) / 2)
        return self.factor if effect == "ratio" else (self.factor - 1) * mean

    def draw(self, rng: np.random.Generator) -> ecb.HybridTrial:
        n = sum(self.size)
        rate = rng.lognormal(2, 1, n + N_EXTERNAL)
        arm, before = np.arange(len(rate)) < self.size[0], rng.poisson(rate)
        after = rng.poisson(
            rate * rng.lognormal(0, 0.4, len(rate)) * self.factor**arm
        )
        y = after - self.change * before
        return ecb.HybridTrial(before[:n], arm[:n], y[:n], before[n:], y[n:])
