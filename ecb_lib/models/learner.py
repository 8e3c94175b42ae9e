"""Any scikit-learn regressor or classifier as the estimator's outcome model.

scikit-learn is slow to import, so it is loaded only once a user passes a learner.
"""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ecb_lib.core.common import DataError, Floats, Ints
from ecb_lib.core.sample import Sample
from ecb_lib.models.base import ALL, DifferentiableModel, OutcomeModel


@dataclass(frozen=True, eq=False)
class Learner:
    """Fits clones of ``estimator``; ``seed`` fills each ``random_state`` left unset."""

    estimator: Any
    seed: int
    #: The user's covariates, and the matrix that makes them all from the informative ones.
    names: tuple[str, ...]
    restore: Floats | None

    _is_least_squares: ClassVar[bool] = False

    def _fit_nested(
        self, x: Floats, y: Floats, sizes: Ints, weights: Floats | None = None
    ) -> "_Fits":
        from sklearn.base import clone, is_classifier
        from sklearn.dummy import DummyRegressor

        template = deepcopy(self.estimator)
        _seed(template, self.seed)
        if is_classifier(template):  # round calibrated outcomes at random, which keeps their mean
            y = (np.random.default_rng(self.seed).random(len(y)) < y).astype(float)
        fits = []
        for size in sizes:
            nothing_to_learn = x.shape[1] == 0 or np.ptp(y[:size]) == 0
            model = DummyRegressor() if nothing_to_learn else template
            options = {} if weights is None else {_weight_argument(model): weights[:size]}
            try:
                fits.append((clone(model).fit(self.inputs(x[:size]), y[:size], **options), False))
            except (ValueError, TypeError, LookupError, AttributeError):
                # It may pick columns by name. Any other fault recurs, and is raised then.
                fits.append(
                    (clone(model).fit(self.inputs(x[:size], True), y[:size], **options), True)
                )
        return _Fits(self, fits)

    def inputs(self, x: Floats, named: bool = False) -> Floats | pd.DataFrame:
        """Return the covariates as the user listed them."""
        x = x if self.restore is None else x @ self.restore
        return pd.DataFrame(x, columns=list(self.names)) if named else x


def check_outcome_model(model: Any) -> None:
    """Require one of the library's models, a scikit-learn learner, or None for the default."""
    if not (isinstance(model, DifferentiableModel | None) or is_learner(model)):
        raise TypeError(
            "outcome_model must be a model such as Linear(), or a scikit-learn regressor or "
            f"classifier, with its parentheses; got {model!r}."
        )


def as_outcome_model(
    model: Any, sample: Sample, groups: Iterable[slice], seed: int
) -> OutcomeModel:
    """Make a model ready for these groups of patients: check one of ours, or wrap a learner."""
    if isinstance(model, DifferentiableModel):
        for rows in groups:
            model._check(sample.y[rows])
        return model
    return Learner(model, seed, sample.names, sample.restore)


def is_learner(model: Any) -> bool:
    """Say whether this is an estimator that predicts. A stack shows that only once fitted."""
    if isinstance(model, type) or not hasattr(model, "get_params"):
        return False
    from sklearn.base import is_classifier, is_regressor

    return hasattr(model, "predict") or bool(is_regressor(model) or is_classifier(model))


def check_classifier(estimator: Any, binary: bool) -> None:
    """Refuse a classifier that cannot give the outcome's mean."""
    if isinstance(estimator, DifferentiableModel | None):
        return
    from sklearn.base import is_classifier

    if not is_classifier(estimator):
        return
    name = type(estimator).__name__
    if not binary:
        raise DataError(f"{name} is a classifier, but the outcome is not coded 0 and 1.")
    if hasattr(estimator, "predict") and not hasattr(estimator, "predict_proba"):
        raise ValueError(
            f"{name} has no predict_proba, and the estimator needs risks. Wrap it in "
            "sklearn.calibration.CalibratedClassifierCV."
        )


def _seed(part: Any, seed: int) -> None:
    """Fill each unset ``random_state``, in estimators, splitters and grids at any depth."""
    if isinstance(part, type):
        return
    if getattr(part, "random_state", 0) is None:
        part.random_state = seed
    inner = part.get_params(deep=False) if hasattr(part, "get_params") else part
    if isinstance(inner, dict | list | tuple):
        for value in inner.values() if isinstance(inner, dict) else inner:
            _seed(value, seed)


def _weight_argument(estimator: Any) -> str:
    """Name the argument of ``fit`` that carries case weights to the model that needs them."""
    from sklearn import get_config
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if get_config()["enable_metadata_routing"]:  # scikit-learn delivers it to whatever asked
        return "sample_weight"
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return f"{name}__{_weight_argument(last)}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    # A search, a stack or another wrapper hands its arguments on.
    inner = [model for _, model in getattr(estimator, "estimators", [])]
    inner += [getattr(estimator, name, None) for name in ("estimator", "regressor")]
    names = {_weight_argument(model) for model in inner if hasattr(model, "fit")}
    if len(names) != 1:
        raise ValueError(
            f"weighted=True needs a learner that takes sample_weight, and "
            f"{type(estimator).__name__} does not."
        )
    return names.pop()


@dataclass(frozen=True)
class _Fits:
    learner: Learner
    #: Each fitted estimator, and whether it takes named columns.
    fits: list[tuple[Any, bool]]

    def predict(self, x: Floats, models: slice = ALL) -> Floats:
        from sklearn.base import is_classifier

        given = ((fit, self.learner.inputs(x, named)) for fit, named in self.fits[models])
        return np.array(
            [
                fit.predict_proba(rows)[:, 1] if is_classifier(fit) else np.ravel(fit.predict(rows))
                for fit, rows in given
            ]
        )
