"""A wild bootstrap: imitate a repeat of the study without copying the trial's patients.

A resample of 20 controls holds about 13 of them, and a regression swings far more on 13 than on
20. So every trial patient stays, and only the outcomes are drawn afresh, from a model of each arm.
The external controls are many, and are resampled with replacement.

References
----------
Wu (1986), Annals of Statistics 14, 1261-1295.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ecb_lib.core.arm_means import ArmMeans, Proportions
from ecb_lib.core.arrays import check_indicators
from ecb_lib.core.common import Floats
from ecb_lib.core.sample import Sample
from ecb_lib.models.base import DifferentiableModel, cross_fit
from ecb_lib.models.ridge import ridge, ridge_columns
from ecb_lib.paper.estimator import Nuisances


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A model of the trial's outcomes, from which resamples are drawn."""

    sample: Sample
    #: Every trial patient's mean outcome under treatment, and under control.
    means: Floats
    #: The size of every trial patient's residual under treatment, and under control.
    residuals: Floats
    #: Whether each resample allocates the arms afresh.
    reallocate: bool
    #: The covariance that drawing other patients would add to the two arms' means.
    population_covariance: Floats
    #: Each arm's residual degrees of freedom.
    df: Floats

    @classmethod
    def fit(cls, sample: Sample, nuisances: Nuisances) -> Bootstrap:
        """Model each arm, in the way that suits the method's outcome model.

        Least squares removes all the chance imbalance that its own fit could show, so resamples
        come from that fit, and the arms stay as they are. Any other model leaves some imbalance,
        which only a fresh allocation reveals. It may also fit its own patients too well to show
        their noise. Its resamples come from a ridge regression on the covariates, the strata and
        its cross-fitted predictions.
        """
        binary, arms = sample.outcome_type == "binary", (sample.treated, sample.controls)
        reallocate = binary or not nuisances.model._is_least_squares
        regression = _ridge_regression if reallocate else _least_squares
        fits = [regression(sample, nuisances, arm) for arm in arms]
        errors = [_errors(sample, fit, arm) for fit, arm in zip(fits, arms, strict=True)]
        means = np.array([fit.means for fit in fits])
        if binary:
            means = np.array([_risks(sample, *pair) for pair in zip(means, arms, strict=True)])

        # In the other arm a patient keeps their place among the residuals, on that arm's scale.
        sds = [max(np.sqrt(np.mean(arm.variances)), 1e-100) for arm in errors]
        standardised = [np.sqrt(arm.variances) / sd for arm, sd in zip(errors, sds, strict=True)]
        residuals = np.outer(sds, np.concatenate(standardised))
        # Fitted means vary between patients partly by their own error, which is not a true spread.
        population = np.cov(means) - np.diag([arm.variance_of_fit for arm in errors])
        df = np.array([arm.df for arm in errors])
        return cls(sample, means, residuals, reallocate, population / sample.n_trial, df)

    def draw(self, rng: np.random.Generator) -> Sample:
        sample, n = self.sample, self.sample.n_trial
        external = n + rng.integers(sample.n_external, size=sample.n_external)
        uniform = rng.random(n)
        rows = sample.shuffled(sample.strata, rng) if self.reallocate else np.arange(n)
        cells = (np.arange(n) >= sample.n_treated).astype(int), rows
        if sample.outcome_type == "binary":
            y = (uniform < self.means[cells]).astype(float)
        else:
            y = self.means[cells] + np.where(uniform < 0.5, -1, 1) * self.residuals[cells]
        return sample.take(np.append(rows, external), y)

    def arm_means(self, means: Floats, resamples: Floats, trial_control: Floats) -> ArmMeans:
        """Give ``means`` the covariance of their ``resamples``, and Satterthwaite's df.

        ``trial_control`` is the control mean of each resample without borrowing.
        """
        covariance = np.cov(resamples.T, trial_control)
        variances = np.diag(covariance).clip(1e-300)
        # What the control mean shares with the trial's controls rests on their residuals.
        from_residuals = np.array([variances[0], covariance[1, 2] ** 2 / variances[2]])
        monte_carlo = 1 / (len(resamples) - 1)
        df = 1 / ((from_residuals / variances[:2].sum()) ** 2 @ (1 / self.df) + monte_carlo)
        arm_df = 1 / ((from_residuals / variances[:2]) ** 2 / self.df + monte_carlo)
        sample, arms = self.sample, (self.sample.treated, self.sample.controls)
        gain = np.clip(variances[2] / variances[1], 1, 1 + sample.n_external / sample.n_controls)
        weighted = sample.allocation_weights * sample.y[sample.trial]
        proportions = Proportions.of(
            sample,
            np.array([weighted[arm].mean() for arm in arms]),
            np.array([sample.n_treated, sample.n_controls * gain]),
        )
        if proportions and proportions.binary:  # the resamples were drawn with half an event more
            risks = np.array([_risk(weighted[arm]) for arm in arms])
            proportions = replace(proportions, variances=risks * (1 - risks))
        return ArmMeans(
            means=means,
            covariance=covariance[:2, :2],
            population_covariance=self.population_covariance,
            df=max(float(df), 1.0),
            arm_df=arm_df.clip(1),
            proportions=proportions,
        )


class _ArmFit(NamedTuple):
    """One arm's model at every trial patient. To first order, means = design @ solve @ y."""

    means: Floats
    design: Floats
    solve: Floats


class _Errors(NamedTuple):
    #: The estimated error variance of each of the arm's patients.
    variances: Floats
    df: float
    #: The variance between patients that those errors put into the fitted means.
    variance_of_fit: float


def _least_squares(sample: Sample, nuisances: Nuisances, arm: slice) -> _ArmFit:
    x, model = sample.x[sample.trial], nuisances.model
    assert isinstance(model, DifferentiableModel)
    fitted = model.fit(x[arm], sample.y[arm])
    design = fitted._mean_jacobian(x).dense()
    return _ArmFit(fitted.predict(x), design, np.linalg.pinv(design[arm], 1e-9))


def _ridge_regression(sample: Sample, nuisances: Nuisances, arm: slice) -> _ArmFit:
    remedy = "Merge strata, or use Ancova or PrognosticBorrowing, which need no indicators."
    check_indicators("strata", sample.strata.max() + 1, sample.n_trial, remedy)
    strata = sample.strata[:, None] == np.unique(sample.strata)
    covariates = ridge_columns(np.hstack([sample.x[sample.trial], strata]))
    predictions = _cross_fitted_predictions(sample, nuisances, arm)
    design = np.column_stack([np.ones(sample.n_trial), covariates, predictions])
    fit = ridge(design[arm, :1], design[arm, 1:], sample.y[arm])
    return _ArmFit(design @ fit.coefficients, design, fit.solve)


def _errors(sample: Sample, fit: _ArmFit, arm: slice) -> _Errors:
    """Scale each squared residual up by the share of the error variance that it retains.

    With H the hat matrix, that share is the diagonal of (I - H)(I - H)': 1 - h for least squares.
    """
    own, solve = fit.design[arm], fit.solve
    leverage = np.einsum("ij,ji->i", own, solve)
    retained = 1 - 2 * leverage + np.einsum("ij,ij->i", own @ (solve @ solve.T), own)
    retained = retained.clip(0, 1) * (1 - sample.strata.max() / sample.n_trial)
    squares, df = (sample.y[arm] - fit.means[arm]) ** 2, max(retained.sum(), 1)
    variances = np.where(retained > 1e-6, squares / retained.clip(1e-6), squares.sum() / df)
    centred = fit.design - fit.design.mean(axis=0)
    variance_of_fit = np.sum(centred.T @ centred @ solve * solve * variances) / (len(centred) - 1)
    return _Errors(variances, df, variance_of_fit)


def _cross_fitted_predictions(sample: Sample, nuisances: Nuisances, arm: slice) -> Floats:
    """Predict every trial patient from one arm, without their own outcome; standardised."""
    x, y = sample.x[sample.trial], sample.y[sample.trial]
    n_folds = nuisances.n_folds if nuisances.n_folds > 1 else 5
    fold = sample.folds(n_folds, 0)[sample.trial]
    fits = cross_fit(nuisances.model, x[arm], y[arm], fold[arm], n_folds)
    # Each fold's model has its own level, which mirrors the outcomes that were left out of it.
    every = np.array([fit.predict(x)[0] for fit in fits.fits]).clip(y[arm].min(), y[arm].max())
    predictions = (every - every.mean(axis=1, keepdims=True))[fold, np.arange(len(y))]
    sd = predictions.std()
    return predictions / (sd if sd > 1e-6 * np.ptp(y[arm]) > 0 else np.inf)


def _risk(y: Floats) -> float:
    """Add half an event and half a non-event, so that an arm with no events still varies."""
    return float((y.sum() + 0.5) / (len(y) + 1))


def _risks(sample: Sample, fitted: Floats, arm: slice) -> Floats:
    """Shift fitted values, held within 0 and 1, until their mean in the arm is its risk."""
    far, risk = 1 + np.abs(fitted).max(), _risk(sample.y[arm])
    shift = brentq(lambda shift: (fitted[arm] + shift).clip(0, 1).mean() - risk, -far, far)
    return np.asarray((fitted + shift).clip(0, 1))
