"""Prognostic borrowing: our extension, not part of the paper."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ecb_lib.core.arm_means import ArmMeans
from ecb_lib.core.common import DataError, Floats, check_positive, counted
from ecb_lib.core.fit import Estimate, Fit
from ecb_lib.core.method import Method, UnderBound, require_external_mean
from ecb_lib.core.sample import ByIdentity, Sample, informative_columns
from ecb_lib.extensions.bound import Pool, vacuous_bound
from ecb_lib.extensions.external_mean import Balance, balance, external_mean
from ecb_lib.extensions.regression import Regression, regress
from ecb_lib.extensions.score import stacked_score
from ecb_lib.models.base import cross_fit
from ecb_lib.models.learner import as_outcome_model, check_classifier, check_outcome_model
from ecb_lib.models.ridge import ridge_columns

_FOLDS = 5
_PATIENTS_PER_COVARIATE = 10  # with fewer, the covariates of the trial alone are penalised too
_UNBALANCED = (
    "the external controls cannot be weighted to resemble the trial: too few have every covariate, "
    "or they do not overlap the trial in some. Use fewer covariates, or merge categories."
)


@dataclass(frozen=True, kw_only=True)
class PrognosticBorrowing(Method):
    r"""Borrow the shape of the outcome from the external controls, and its level under a bound.

    This is the book's own extension of prognostic adjustment (PROCOVA), and not part of the paper.
    A *score* :math:`s(x)` predicts the outcome from the external controls alone. In the trial,

    .. math:: Y \approx \alpha + \tau A + \beta s(X) + X^\top \theta

    is fitted with an intercept :math:`\alpha` for each stratum, and with a ridge penalty on
    :math:`\theta` alone, chosen by REML. Randomization protects the estimate however wrong the
    score is, and the trial may have fewer patients than covariates. Covariates measured in the
    trial alone are not penalised, unless there is more than one for every ten patients. Where the
    allocation differs between strata, patients are weighted by the inverse of their arm's share in
    their stratum, so that :math:`\tau` is the trial's average effect. The interval is a closed form
    that allows for a skewed outcome; a binary one gets a score interval. See
    :doc:`/book/12-shape-and-level`.

    The trial-only result is the same regression without the score. ``fit.details`` holds
    ``"score"`` (for each trial patient), ``"penalty"`` and ``"gamma"``. With a bound it also
    holds ``"disagreement"``, the trial's control mean minus the external one, and
    ``"effective_external"``, the effective number of external controls behind that mean.

    Parameters
    ----------
    bound : float, optional
        The most by which the external controls' mean outcome, at the trial's covariates, can
        differ from the trial controls', in the outcome's units. The control mean then moves
        towards the external one by the share :math:`\gamma` that makes the 95% interval
        shortest. The interval holds only if the bound does. A two-sided one can put all its
        error on one side, so test a claim of benefit with a one-sided ``alternative``. External
        controls with an imputed covariate help to learn the score, but get no weight in the mean.
        A warning says when that mean is an extrapolation, and when the bound is too large to be
        meant, as 8 is for a risk.
    outcome_model : model, optional
        The score: :class:`Linear`, :class:`Exponential`, :class:`Logistic`, :class:`MLP` or a
        scikit-learn learner. It is fitted once; a bound takes five more fits, for honest
        residuals. The default stacks a linear and two curved fits by cross-validation.
    seed : int
        Fixes those folds, and each ``random_state`` that a learner leaves unset.

    References
    ----------
    Schuler et al. (2022), International Journal of Biostatistics 18, 329-356.

    Armstrong and Kolesár (2018), Econometrica 86, 655-683, for the interval under a bound.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> data = ecb.designs.Linear(n_treated=40, n_controls=20, delta=0).draw(0)
    >>> methods = {"ANCOVA": ecb.Ancova(), "bounded": ecb.PrognosticBorrowing(bound=0.1)}
    >>> table = ecb.compare(data, methods)
    >>> (table["ci_high"] - table["ci_low"]).idxmin()
    'bounded'
    """

    propensity: None = field(default=None, init=False, repr=False)
    calibration: None = field(default=None, init=False, repr=False)
    folds: None = field(default=None, init=False, repr=False)
    bound: float | None = None

    _names = ("Prognostic", "Prognostic")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_outcome_model(self.outcome_model)
        if self.bound is not None:
            check_positive("bound", self.bound, or_zero=True)

    def _check(self, sample: Sample) -> None:
        check_classifier(self.outcome_model, sample.outcome_type == "binary")
        if self.bound is not None:
            require_external_mean(sample, "A bound")

    def _estimate(self, sample: Sample) -> Estimate:
        pool = None if self.bound is None else self._pool(sample)
        fit = pool.fit if pool else self._regression(sample)
        weights: Floats = np.zeros(sample.n_external)
        details: dict[str, Any] = {"score": self._score(sample, 1)[0], "penalty": fit.penalty}
        details["gamma"] = 0.0
        if pool and self.bound is not None and (balanced := _balance(sample)):
            details["gamma"] = gamma = pool.best_share(self.bound)
            details["disagreement"] = pool.disagreement
            details["effective_external"] = pool.external.effective_size
            weights = gamma * balanced.weights
        own = self._own_means(sample, details["gamma"])
        return Estimate(
            means=own.means,
            trial_only_means=_without_score(sample).means,
            plugin_variance=own.variance(),
            borrowed=np.arange(sample.n_external),
            weights=weights,
            details=details,
        )

    def _arm_means(
        self, sample: Sample, estimate: Estimate, resamples: Floats
    ) -> tuple[ArmMeans, ArmMeans]:
        own = self._own_means(sample, estimate.details["gamma"])
        return own, _without_score(sample).arm_means(skewed=True)

    def _own_means(self, sample: Sample, gamma: float) -> ArmMeans:
        if self.bound is not None and (pool := self._pool(sample)):
            return pool.arm_means(gamma, self.bound)
        return self._regression(sample).arm_means(skewed=True)

    def _under_bound(self, sample: Sample, fit: Fit, own: ArmMeans) -> UnderBound:
        require_external_mean(sample, "A bound")
        if (pool := self._pool(sample)) is None:
            raise DataError(f"No bound can be used, since {_UNBALANCED}")
        return pool.under, pool.external.warnings()

    def _pool(self, sample: Sample) -> Pool | None:
        """Return all that a bound needs, or None if the external mean cannot be estimated."""

        def fit() -> Pool | None:
            if (balanced := _balance(sample)) is None:
                return None
            score, residuals = self._score(sample, _FOLDS)
            score = score[sample.position[sample.trial]]
            external, prediction = external_mean(sample, score, residuals, balanced)
            return Pool(self._regression(sample, prediction), external)

        return sample.shared((Pool, ByIdentity(self.outcome_model), self.seed), fit)

    def _regression(self, sample: Sample, baseline: Floats | None = None) -> Regression:
        def fit() -> Regression:
            score = self._score(sample, 1)[0][sample.position[sample.trial], None]
            rounding = 1e-9 * max(np.abs(score).max(), np.ptp(sample.y[sample.external]))
            if score.std() <= rounding:
                return _regress(sample, score[:, :0], baseline)
            return _regress(sample, (score - score.mean()) / score.std(), baseline)

        key = Regression, ByIdentity(self.outcome_model), self.seed, baseline is None
        return sample.shared(key, fit)

    def _score(self, sample: Sample, n_folds: int) -> tuple[Floats, Floats]:
        """Return the score of the trial's patients as given, and the external residuals."""
        x, y = sample.x[sample.external], sample.y[sample.external]

        def fit() -> tuple[Floats, Floats]:
            trial_x = sample.x[np.argsort(sample.position[sample.trial])]
            if self.outcome_model is None:
                return stacked_score(x, y, trial_x)
            model = as_outcome_model(self.outcome_model, sample, [sample.external], self.seed)
            fold = _folds(x, y, n_folds, self.seed)
            fits = cross_fit(model, x, y, fold, n_folds)
            score = np.mean([fit.predict(trial_x)[0] for fit in fits.fits], axis=0)
            return score, y - fits.predict(x, fold)[0] if n_folds > 1 else y[:0]

        settings = () if self.outcome_model is None else (self.seed, n_folds)
        key = "score", ByIdentity(self.outcome_model), *settings
        return sample.shared(key, fit, lasting=True)

    def _warnings(self, sample: Sample) -> list[str]:
        if self.bound is None:
            return []
        doubts = vacuous_bound(sample, self.bound)
        if (pool := self._pool(sample)) is None:
            return [*doubts, f"The bound was not used, since {_UNBALANCED}"]
        return doubts + pool.external.warnings() + pool.warnings(self.bound)

    def _borrowing(self, fit: Fit) -> str:
        source = counted(fit.n_borrowed, "external control")
        text = f"The prognostic score was learnt from {source}."
        if np.allclose(score := fit.details["score"], score[0], rtol=1e-9, atol=0):
            text = f"The prognostic score, from {source}, is the same for every patient."
        if "effective_external" not in fit.details:
            return text
        return (
            f"{text} Weighted to resemble the trial, their effective number is "
            f"{fit.details['effective_external']:,.1f}, and their share of the weight on controls "
            f"is {fit.details['gamma']:.0%}."
        )

    def _assumption_of(self, fit: Fit) -> str:
        was_used = "disagreement" in fit.details
        return (self if was_used else replace(self, bound=None))._assumption()

    def _assumption(self) -> str:
        if self.bound is None:
            return (
                "The interval assumes nothing about the external controls. It stays valid even if "
                "they teach a poor prognostic score, which costs only a little precision."
            )
        return (
            "The interval assumes that the external controls' mean outcome, at the trial's "
            f"covariates, is within {self.bound:g} of the trial controls'. That bound must come "
            "from knowledge outside these data. A tipping-point analysis tries other bounds."
        )


def _regress(sample: Sample, score: Floats, baseline: Floats | None = None) -> Regression:
    x, trial_only = sample.x[sample.trial], sample.trial_only_x
    if informative_columns(trial_only).sum() * _PATIENTS_PER_COVARIATE > sample.n_trial:
        free, shrunk = score, np.hstack([x, trial_only])
    else:
        free, shrunk = np.hstack([score, trial_only]), x
    return regress(sample, free, ridge_columns(shrunk), sample.allocation_weights, baseline)


def _without_score(sample: Sample) -> Regression:
    return sample.shared("no score", lambda: _regress(sample, np.empty((sample.n_trial, 0))))


def _balance(sample: Sample) -> Balance | None:
    return sample.shared(Balance, lambda: balance(sample), lasting=True)


def _folds(x: Floats, y: Floats, n_folds: int, seed: int) -> np.ndarray:
    """Deal patients into folds at random, from an order that no recoding of the data changes."""
    if n_folds == 1:
        return np.zeros(len(y), dtype=int)
    distances = (ridge_columns(table) ** 2 for table in (x, y[:, None] / (y.std() or 1)))
    order = np.lexsort([distance.sum(axis=1).round(6) for distance in distances])
    return np.random.default_rng(seed).permutation(len(y))[np.argsort(order)] % n_folds
