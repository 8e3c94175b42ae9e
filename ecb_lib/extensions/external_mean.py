"""What the external controls' mean outcome would be, had they the trial's covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecb_lib.core.common import Floats, counted
from ecb_lib.core.sample import Sample
from ecb_lib.models.nested import design_rows
from ecb_lib.models.regression import Logistic

FEWEST = 5  # external controls from whom a mean is borrowed
# Past either of these, the mean is called an extrapolation.
_MOST_OUTSIDE = 0.1
_FEWEST_EFFECTIVE = 10


class Balance(NamedTuple):
    """Weights that make the external controls resemble the trial's patients. They sum to 1."""

    weights: Floats
    #: The share of the trial whose sampling score exceeds that of every external control.
    outside: float


def balance(sample: Sample) -> Balance | None:
    """Weight the external controls by their odds of being in the trial, then to its exact means.

    A control with an imputed covariate gets no weight, since their outcome goes with the true
    value. Return None if no weights give the trial's means.
    """
    n, complete = sample.n_trial, ~sample.imputed[sample.external]
    if complete.sum() < max(sample.x.shape[1] + 2, FEWEST):
        return None
    x = sample.x if complete.all() else sample.x[np.append(np.ones(n, dtype=bool), complete)]
    chance = Logistic().fit(x, 1.0 * (np.arange(len(x)) < n)).predict(x).clip(1e-12, 1 - 1e-9)
    odds, design = chance[n:] / (1 - chance[n:]), design_rows(x[n:])
    odds /= odds.sum()
    target = np.eye(len(design))[0]  # the trial's covariates are centred
    exact = odds + np.linalg.lstsq(design, target - design @ odds, 1e-9)[0]
    if not np.allclose(design @ exact, target, atol=1e-6):
        return None
    weights = np.zeros(sample.n_external)
    weights[complete] = exact
    return Balance(weights, float(np.mean(chance[:n] > chance[n:].max() * (1 + 1e-6))))


@dataclass(frozen=True)
class ExternalMean:
    """The external controls' mean outcome at the trial's covariates. It holds only sums."""

    mean: float
    #: Its variance, given the trial's patients.
    variance: float
    #: The sums of the squares and of the cubes of the weights.
    weight_squares: float
    weight_cubes: float
    #: How many controls have a weight, and ``Balance.outside``.
    n_weighted: int
    outside: float

    @property
    def effective_size(self) -> float:
        """Kish's: the number of equally weighted patients who would give as precise a mean."""
        return 1 / self.weight_squares

    @property
    def df(self) -> float:
        return max(self.effective_size - 1, 1)

    def warnings(self) -> list[str]:
        """Say so if the mean rests on the form of a model more than on patients."""
        few = self.effective_size < min(_FEWEST_EFFECTIVE, self.n_weighted / 2)
        if not few and self.outside <= _MOST_OUTSIDE:
            return []
        return [
            "The external mean is an extrapolation, because the sources overlap poorly. Weighted "
            f"to resemble the trial, the {counted(self.n_weighted, 'external control')} are worth "
            f"{self.effective_size:.1f}, and {self.outside:.0%} of the trial's patients lie beyond "
            "them all in the sampling score. A bound must cover the error of extrapolating too. "
            "Report the result with no bound as well."
        ]


def external_mean(
    sample: Sample, score: Floats, residuals: Floats, balanced: Balance
) -> tuple[ExternalMean, Floats]:
    """Average the score over the trial, and correct its bias by the weighted external residuals.

    Also return the prediction for each trial patient that the mean follows. The weights match the
    trial's covariate means, so that is the score plus any linear trend in its residuals.

    The variance is HC2's, from what that trend leaves. But the trend passes through a patient who
    is alone in a category, and one with much of the weight cannot vouch for their own noise. So
    each patient's variance moves towards the pooled one, by their leverage or their weight.
    """
    complete = ~sample.imputed[sample.external]
    weights, residuals = balanced.weights[complete], residuals[complete]
    design = design_rows(sample.x[sample.external][complete])
    solve = np.linalg.pinv(design @ design.T, 1e-12) @ design
    trend, leverage = solve @ residuals, np.einsum("ij,ij->j", design, solve)
    prediction = score + trend @ design_rows(sample.x[sample.trial])
    noise, retained = (residuals - trend @ design) ** 2, np.maximum(1 - leverage, 1e-9)
    share, squares = np.maximum(leverage, np.abs(weights)).clip(max=1), weights**2
    variances = (1 - share) * noise / retained + share * noise.sum() / retained.sum()
    mean = ExternalMean(
        mean=float(score.mean() + weights @ residuals),
        variance=float(squares @ variances),
        weight_squares=float(squares.sum()),
        weight_cubes=float(squares @ weights),
        n_weighted=len(weights),
        outside=balanced.outside,
    )
    return mean, prediction
