"""What the rest of the library asks of an outcome model, and how one is cross-fitted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ecb_lib.core.common import Floats, Ints

ALL = slice(None)


@dataclass(frozen=True)
class Jacobian:
    """Derivatives of a model's output with respect to its weights, a row for each patient.

    In a dense layer that derivative is an outer product: the derivative with respect to the
    layer's outputs times the layer's inputs. Only the two factors are stored, so a network
    with many weights stays small. A regression is the case of one layer with one output.
    """

    layers: list[tuple[Floats, Floats]]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of patients and the number of weights."""
        return len(self.layers[0][0]), sum(o.shape[1] * i.shape[1] for o, i in self.layers)

    def dense(self) -> Floats:
        """Return the whole patients-by-weights matrix."""
        return np.hstack(
            [(o[:, :, None] * i[:, None, :]).reshape(len(o), -1) for o, i in self.layers]
        )

    def gram(self, other: Jacobian) -> Floats:
        """Return ``self.dense() @ other.dense().T`` without forming either."""
        pairs = zip(self.layers, other.layers, strict=True)
        return np.sum([(o @ p.T) * (i @ j.T) for (o, i), (p, j) in pairs], axis=0)

    def squared_norms(self) -> Floats:
        """Return each row's squared length."""
        return np.sum([(o**2).sum(axis=1) * (i**2).sum(axis=1) for o, i in self.layers], axis=0)

    def scaled(self, factor: Floats) -> Jacobian:
        """Multiply each row by a number."""
        return Jacobian([(o * factor[:, None], i) for o, i in self.layers])


class NestedFits(Protocol):
    """Several fitted copies of a model, one for each nested set of rows."""

    def predict(self, x: Floats, models: slice = ALL) -> Floats:
        """Return predictions as an array (models, rows)."""


class FittedModel(ABC):
    """One fitted model that can be differentiated: what an influence score needs.

    Its *output* is the linear predictor of a regression, or the prediction of a network.
    """

    #: Added to the diagonal of the mean Hessian.
    damping: float

    @abstractmethod
    def predict(self, x: Floats) -> Floats:
        """Return the predicted mean of each row."""

    @abstractmethod
    def jacobian(self, x: Floats) -> Jacobian:
        """Differentiate the output with respect to the weights.

        ``jacobian(x).dense()`` is the patients-by-weights matrix.
        """

    def loss_derivatives(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return the first and second derivative of each row's loss in the output."""
        return 2 * (self.predict(x) - y), np.full(len(y), 2.0)

    def _mean_jacobian(self, x: Floats) -> Jacobian:
        """Differentiate the predicted mean with respect to the weights."""
        return self.jacobian(x)


class OutcomeModel(Protocol):
    """Anything that can serve as the estimator's regression of outcome on covariates."""

    #: Whether it minimises the squared error, with no penalty. If so, the bootstrap can draw from
    #: the model's own fit. False is always safe, and gives a wider interval.
    _is_least_squares: ClassVar[bool]

    def _fit_nested(
        self, x: Floats, y: Floats, sizes: Ints, weights: Floats | None = None
    ) -> NestedFits:
        """Fit one copy to the first ``sizes[j]`` rows for each ``j``; sizes do not decrease."""


class DifferentiableModel(ABC):
    """An outcome model that can also rank external controls."""

    _is_least_squares: ClassVar[bool] = False

    def fit(self, x: Floats, y: Floats, weights: Floats | None = None) -> FittedModel:
        """Fit the model to arrays, outside any borrowing method.

        Parameters
        ----------
        x : array of shape (n, d)
            Covariates, without a column of ones. They are used as given. The borrowing methods
            first standardise them by the trial's mean and SD; do the same to match them.
        y : array of shape (n,)
            Outcomes.
        weights : array of shape (n,), optional
            Case weights.

        Returns
        -------
        FittedModel
        """
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if x.ndim != 2 or y.shape != (len(x),) or len(x) == 0:
            raise ValueError(f"x must have shape (n, d) and y (n,); got {x.shape} and {y.shape}.")
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise ValueError("x and y must hold no missing or infinite values.")
        if weights is not None:
            weights = np.asarray(weights, dtype=float)
            if weights.shape != y.shape or weights.min() < 0 or not 0 < weights.sum() < np.inf:
                raise ValueError("weights must be one number a row, none negative, not all zero.")
        self._check(y)
        return self._fit(x, y, weights)

    def _check(self, y: Floats) -> None:  # noqa: B027 (optional)
        """Refuse a group of patients whose outcomes the model cannot describe."""

    @abstractmethod
    def _fit(self, x: Floats, y: Floats, weights: Floats | None = None) -> FittedModel:
        """Fit one copy to arrays that are already checked."""

    @abstractmethod
    def _fit_nested(
        self, x: Floats, y: Floats, sizes: Ints, weights: Floats | None = None
    ) -> NestedFits:
        """See :class:`OutcomeModel`."""


@dataclass(frozen=True)
class CrossFits:
    """Nested fits for each held-out fold. With one fold, nothing is held out."""

    fits: list[NestedFits]
    n_models: int

    def predict(self, x: Floats, fold: Ints, models: slice = ALL) -> Floats:
        """Return an array (models, rows), each row predicted without its own fold."""
        if len(self.fits) == 1:
            return self.fits[0].predict(x, models)
        predictions = np.empty((len(range(self.n_models)[models]), len(x)))
        for label in np.unique(fold):
            predictions[:, fold == label] = self.fits[label].predict(x[fold == label], models)
        return predictions


def cross_fit(
    model: OutcomeModel,
    x: Floats,
    y: Floats,
    fold: Ints,
    n_folds: int,
    sizes: Ints | None = None,
    weights: Floats | None = None,
) -> CrossFits:
    """Fit ``model`` to each nested set (by default, all rows), leaving out each fold in turn."""
    sizes = np.array([len(y)]) if sizes is None else sizes
    fit = model._fit_nested
    if n_folds == 1:
        return CrossFits([fit(x, y, sizes, weights)], len(sizes))
    fits = []
    for label in range(n_folds):
        kept = fold != label
        kept_sizes = np.cumsum(kept)[sizes - 1]
        fits.append(fit(x[kept], y[kept], kept_sizes, None if weights is None else weights[kept]))
    return CrossFits(fits, len(sizes))


def fit_predict(
    model: OutcomeModel,
    x: Floats,
    y: Floats,
    rows: slice,
    fold: Ints,
    n_folds: int,
    weights: Floats | None = None,
) -> Floats:
    """Fit ``model`` to some ``rows``, and predict every row, each without its own fold."""
    own_weights = None if weights is None else weights[rows]
    fits = cross_fit(model, x[rows], y[rows], fold[rows], n_folds, weights=own_weights)
    return np.asarray(fits.predict(x, fold)[0])
