"""Regressions whose mean is a fixed function of a linear predictor."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ecb_lib.core.common import DataError, Floats, Ints
from ecb_lib.models.base import ALL, DifferentiableModel, FittedModel, Jacobian, NestedFits
from ecb_lib.models.nested import RIDGE, design_rows, least_squares
from ecb_lib.models.newton import MAX_PREDICTOR, minimise


class _Regression(DifferentiableModel):
    def __init_subclass__(cls) -> None:
        """A subclass that fits in its own way does not inherit the claim to be least squares."""
        if "_coefficients" in vars(cls):
            cls._is_least_squares = vars(cls).get("_is_least_squares", False)

    @abstractmethod
    def _coefficients(self, x: Floats, y: Floats, sizes: Ints, weights: Floats | None) -> Floats:
        """Return a row of coefficients, intercept first, for each nested set."""

    @abstractmethod
    def _mean(self, predictor: Floats) -> Floats:
        """Turn the linear predictor, which it may overwrite, into the mean."""

    @abstractmethod
    def _derivatives(self, mean: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Differentiate in the linear predictor: the mean once, the loss once and twice."""

    def _fit_nested(
        self, x: Floats, y: Floats, sizes: Ints, weights: Floats | None = None
    ) -> _Fits:
        return _Fits(self, self._coefficients(x, y, sizes, weights))

    def _fit(self, x: Floats, y: Floats, weights: Floats | None = None) -> FittedModel:
        return _Fitted(self._fit_nested(x, y, np.array([len(y)]), weights), RIDGE / len(y))


@dataclass(frozen=True)
class _Fits:
    model: _Regression
    coefficients: Floats

    def predict(self, x: Floats, models: slice = ALL) -> Floats:
        return self.model._mean(self.coefficients[models] @ design_rows(x))


@dataclass(frozen=True)
class _Fitted(FittedModel):
    fits: _Fits
    damping: float

    def predict(self, x: Floats) -> Floats:
        return self.fits.predict(np.asarray(x, dtype=float))[0]

    def jacobian(self, x: Floats) -> Jacobian:
        return Jacobian([(np.ones((len(x), 1)), design_rows(x).T)])

    def loss_derivatives(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return self.fits.model._derivatives(self.predict(x), y)[1:]

    def _mean_jacobian(self, x: Floats) -> Jacobian:
        mean = self.predict(x)
        return self.jacobian(x).scaled(self.fits.model._derivatives(mean, mean)[0])


@dataclass(frozen=True)
class Linear(_Regression):
    """Linear regression with an intercept, by least squares.

    The default outcome model, unless the outcome is binary.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ecb.Linear().fit([[0], [1], [2]], [1, 3, 5]).predict([[3]]).round(3)
    array([7.])
    """

    _is_least_squares = True

    def _coefficients(self, x: Floats, y: Floats, sizes: Ints, weights: Floats | None) -> Floats:
        return least_squares(x, y, sizes, weights)[0]

    def _mean(self, predictor: Floats) -> Floats:
        return predictor

    def _derivatives(self, mean: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        return np.ones_like(y), 2 * (mean - y), np.full_like(y, 2)


@dataclass(frozen=True)
class Exponential(_Regression):
    r"""The mean :math:`\exp(\theta_0 + \theta^\top x)`, by least squares.

    The paper's model for its Nonlinear design. Single outcomes may be negative; their mean
    may not. So, unlike the linear model, it gives another answer if the outcome's sign or origin
    is changed. Its unit does not matter.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ecb.Exponential().fit([[0], [1], [2]], [1, 2, 4]).predict([[3]]).round(3)
    array([8.])
    """

    _is_least_squares = True

    def _check(self, y: Floats) -> None:
        if y.mean() <= 0:
            raise DataError(
                f"The exponential model needs a positive mean outcome; got {y.mean():.3g}. "
                "Use outcome_model=Linear()."
            )

    def _fit(self, x: Floats, y: Floats, weights: Floats | None = None) -> FittedModel:
        # The Hessian is in the outcome's squared units, so the damping must be too.
        fits = self._fit_nested(x, y, np.array([len(y)]), weights)
        return _Fitted(fits, RIDGE * y.mean() ** 2 / len(y))

    def _coefficients(self, x: Floats, y: Floats, sizes: Ints, weights: Floats | None) -> Floats:
        first = y[: sizes[0]]
        # Borrowed outcomes can pull the mean below zero, and that set must still get its estimate.
        scale = first.mean() if first.mean() > 0 else np.abs(first).mean() or 1.0
        y = y / scale
        # Fit the smallest and largest set from a constant, and start the others between them.
        ends = np.unique(sizes[[0, -1]])
        coefficients = outer = minimise(
            self._loss, x, y, ends, weights, lambda n: np.zeros((len(n), x.shape[1] + 1)), 1e-10
        )

        def start(sizes: Ints) -> Floats:
            wild = (x @ outer[0, 1:]).max() > 20  # at a row that it has not seen
            between = np.column_stack([np.interp(-1 / sizes, -1 / ends, c) for c in outer.T])
            return np.zeros_like(between) if wild else between

        if len(sizes) != len(ends):
            coefficients = minimise(self._loss, x, y, sizes, weights, start, 1e-10)
        coefficients[:, 0] += np.log(scale)
        return coefficients

    @staticmethod
    def _loss(predictor: Floats, y: Floats) -> tuple[Callable[[], Floats], Floats, Floats]:
        """Half the squared error, with the Gauss-Newton curvature, which is never negative."""
        mean = np.exp(predictor)
        error = mean - y
        return lambda: error * error / 2, error * mean, mean * mean

    def _mean(self, predictor: Floats) -> Floats:
        return np.exp(np.minimum(predictor, MAX_PREDICTOR, out=predictor), out=predictor)

    def _derivatives(self, mean: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        return mean, 2 * (mean - y) * mean, 2 * mean * (2 * mean - y)


@dataclass(frozen=True)
class Logistic(_Regression):
    """Logistic regression with an intercept, by maximum likelihood.

    The default outcome model for a binary outcome; the treatment effect is then a risk
    difference. It also fits the propensity and sampling scores.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ecb.Logistic().fit([[0], [0], [1], [1], [1], [1]], [0, 1, 0, 1, 1, 1]).predict(
    ...     [[0], [1]]
    ... ).round(3)
    array([0.5 , 0.75])
    """

    _tolerance = 1e-7

    def _coefficients(self, x: Floats, y: Floats, sizes: Ints, weights: Floats | None) -> Floats:
        if y.min() < 0 or y.max() > 1:
            raise DataError(
                f"The logistic model needs outcomes from 0 to 1; these run from {y.min():.3g} "
                f"to {y.max():.3g}. Code the outcome as 0 and 1, or use another outcome model."
            )
        start = partial(self._start, x, y, weights)
        return minimise(self._loss, x, y, sizes, weights, start, self._tolerance)

    @staticmethod
    def _start(x: Floats, y: Floats, weights: Floats | None, sizes: Ints) -> Floats:
        """The linear discriminant: a rescaled least-squares fit, about three steps from the end."""
        start, mean, r_squared = least_squares(x, y, sizes, weights)
        mean, r_squared = mean.clip(1e-6, 1 - 1e-6), r_squared.clip(0, 0.5)
        start[:, 0] -= mean + r_squared * (0.5 - mean)
        start /= (mean * (1 - mean) * (1 - r_squared))[:, None]
        start[:, 0] += np.log(mean / (1 - mean))
        # With a rare class the discriminant can be wild: the constant is safer then.
        wild = (np.linalg.norm(start[:, 1:], axis=1) > 3) | (np.abs(start[:, 0]) > 30)
        if wild.any():
            start[wild, 0], start[wild, 1:] = np.log(mean / (1 - mean))[wild], 0
        return start

    @staticmethod
    def _loss(predictor: Floats, y: Floats) -> tuple[Callable[[], Floats], Floats, Floats]:
        mean = np.exp(predictor)
        total = 1 + mean
        mean /= total
        return lambda: np.log(total) - y * predictor, mean - y, mean / total

    def _mean(self, predictor: Floats) -> Floats:
        odds = np.exp(np.minimum(predictor, MAX_PREDICTOR))
        return odds / (1 + odds)

    def _derivatives(self, mean: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        return mean * (1 - mean), mean - y, mean * (1 - mean)


class SamplingScore(Logistic):
    """The logistic model of being in the trial, with a looser tolerance that saves a step.

    Newton's last step squares the error that the tolerance leaves, and the estimator is
    insensitive to first-order errors in this score.
    """

    _tolerance = 1e-3


def external_odds(x: Floats, in_trial: Floats, sizes: Ints) -> NestedFits:
    """Fit ``(1 - pi) / pi`` to each nested set. The first is the trial alone, where it is zero."""
    coefficients = np.zeros((len(sizes), x.shape[1] + 1))
    coefficients[0, 0] = -MAX_PREDICTOR
    if len(sizes) > 1:
        coefficients[1:] = -SamplingScore()._coefficients(x, in_trial, sizes[1:], None)
    return _Fits(Exponential(), coefficients)
