"""What every method is: its settings, and the steps that it must supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ecb_lib.core.arm_means import ArmMeans
from ecb_lib.core.common import (
    DataError,
    Floats,
    check_count,
    check_probability,
    counted,
)
from ecb_lib.core.fit import Borrowing, Estimate, Fit
from ecb_lib.core.sample import Sample
from ecb_lib.core.trial import HybridTrial

if TYPE_CHECKING:
    from ecb_lib.methods.bootstrap import Bootstrap
    from ecb_lib.paper.calibration import Calibration

_FEW_EVENTS = 10
UnderBound = tuple[Callable[[float], ArmMeans], list[str]]


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """The settings that every method takes, and its ``fit``.

    Parameters
    ----------
    outcome_model : model, optional
        :class:`Linear`, :class:`Exponential`, :class:`Logistic`, :class:`MLP`, or any
        scikit-learn regressor or classifier. By default linear, or logistic for a binary
        outcome. A learner sees every column of ``data.covariates``, in that order, standardised by
        the trial's mean and SD: as an array, or as a DataFrame if it picks columns by name.
    propensity : float, optional
        The known probability of treatment. By default a logistic regression fits it. With
        strata, any value stands for each stratum's own share of treated patients.
    calibration : Calibration, optional
        Calibrate the external outcomes before borrowing.
    folds : int, optional
        Folds for cross-fitting the outcome model; 1 is none. By default 5 for a scikit-learn
        learner, and 1, as in the paper, for the library's own models.
    seed : int
        Fixes the folds and each ``random_state`` that a learner leaves unset.

    Notes
    -----
    No estimate depends on the outcome's sign, origin or unit, on the order or coding of the
    covariates, or on the order of the rows. The exceptions come from settings that you choose:
    :class:`Exponential`, :class:`MLP`, a learner that is not itself invariant, and ``folds``
    above 1, which are dealt by row. A resampled interval changes by its Monte Carlo error.
    """

    outcome_model: Any = None
    propensity: float | None = None
    calibration: Calibration | None = None
    folds: int | None = None
    seed: int = 0

    #: The short name without and with calibration.
    _names: ClassVar[tuple[str, str]]

    def __post_init__(self) -> None:
        if self.propensity is not None:
            check_probability("propensity", self.propensity)
        if self.folds is not None:
            check_count("folds", self.folds, 1)
        check_count("seed", self.seed, 0)

    def fit(self, data: HybridTrial) -> Fit:
        """Estimate the treatment effect.

        Parameters
        ----------
        data : HybridTrial
            The trial and its external controls.

        Returns
        -------
        Fit
        """
        return self._fit(Sample.of(data))[1]

    @property
    def _name(self) -> str:
        return self._names[0] if self.calibration is None else self._names[1]

    def _fit(self, sample: Sample) -> tuple[Estimate, Fit]:
        """Check, estimate, warn and describe."""
        self._check(sample)
        estimate = self._estimate(sample)
        messages = self._warnings(sample) + _range_warnings(sample, estimate.effect)
        messages += _few_events(sample)
        sample.warn(messages)
        notes = [*sample.notes, *self._notes(sample, estimate), *messages]
        if unused := [sample.names[i] for i in np.flatnonzero(~sample.informative)]:
            notes.append(f"Not used, being constant or linear in other covariates: {unused}.")

        def possible(effect: float) -> float:
            return float(np.clip(effect, -sample.ceiling, sample.ceiling))

        return estimate, Fit(
            method=self._name,
            estimate=possible(estimate.effect),
            plugin_se=float(np.sqrt(estimate.plugin_variance)),
            trial_only_estimate=possible(estimate.trial_only_effect),
            borrowed=sample.position[sample.external][np.sort(estimate.borrowed)],
            notes=tuple(notes),
            **{part.name: getattr(estimate, part.name) for part in fields(Borrowing)},
        )

    # The estimate

    def _check(self, sample: Sample) -> None:  # noqa: B027 (optional)
        """Refuse data that this method cannot fit."""

    @abstractmethod
    def _estimate(self, sample: Sample) -> Estimate:
        """Estimate, without checks or warnings."""

    def _refit(self, sample: Sample) -> Floats:
        """Return the two means, then both without borrowing. Resampling repeats this step."""
        estimate = self._estimate(sample)
        return np.append(estimate.means, estimate.trial_only_means)

    # The interval

    def _bootstrap(self, sample: Sample) -> Bootstrap | None:
        """Return what draws the resamples, or None if the interval is a closed form."""
        return None

    @abstractmethod
    def _arm_means(
        self, sample: Sample, estimate: Estimate, resamples: Floats
    ) -> tuple[ArmMeans, ArmMeans]:
        """Give the means their sampling error, with borrowing and without.

        ``resamples`` has a row from ``_refit`` for each resample that did not fail.
        """

    def _under_bound(self, sample: Sample, fit: Fit, own: ArmMeans) -> UnderBound:
        """Return the means as a function of a bound on the external bias, and any warnings.

        The function holds no patient.
        """
        raise ValueError(
            "tipping_point takes PrognosticBorrowing(), or FullBorrowing() without a calibration."
        )

    # The words

    def _warnings(self, sample: Sample) -> list[str]:
        """List what puts the fit in doubt without forbidding it."""
        return []

    def _notes(self, sample: Sample, estimate: Estimate) -> list[str]:
        """List what else a reader of the fit should know."""
        return []

    def _borrowing(self, fit: Fit) -> str:
        """Say what was borrowed."""
        return (
            f"{fit.method} borrowed {fit.n_borrowed:,} of "
            f"{counted(len(fit.weights), 'external control')}. Their share of the weight on "
            f"controls is {fit.weights.sum():.0%}."
        )

    def _assumption_of(self, fit: Fit) -> str:
        """Say what the interval of this fit assumes, which may be less than the settings allow."""
        return self._assumption()

    @abstractmethod
    def _assumption(self) -> str:
        """Say in plain words what this method's interval assumes of the external controls."""


def require_external_mean(sample: Sample, what: str) -> None:
    """Refuse to borrow the level of external controls who were not followed to the horizon."""
    if sample.short_horizon is not None:
        raise DataError(
            f"{what} needs the external controls' mean survival up to the horizon, but their "
            f"follow-up ends at {sample.short_horizon:.12g}. Choose a horizon no later, or "
            "use PrognosticBorrowing() with no bound, which only learns a prognostic score."
        )


def _range_warnings(sample: Sample, effect: float) -> list[str]:
    if (outcome_range := np.ptp(sample.y[sample.trial])) == 0:
        return [
            f"Every trial patient has the outcome {sample.y[0]:g}, so the trial can show only "
            "that the arms differ by less than a margin. Check the outcome column."
        ]
    if abs(effect) <= 2 * outcome_range:
        return []
    return [
        f"The estimate, {effect:.3g}, is far beyond the range of the trial's outcomes, "
        f"{outcome_range:.3g}. Look for outliers and mixed units, or use a simpler outcome model."
    ]


def _few_events(sample: Sample) -> list[str]:
    """Warn, once for both arms, if either has few events."""
    found, binary, times = [], sample.outcome_type == "binary", sample.follow_up
    for arm, rows in ("treated", sample.treated), ("control", sample.controls):
        n = len(sample.y[rows])
        if binary:
            events = sample.y[rows].sum()
            count, what = min((events, "event"), (n - events, "non-event"))
        elif times:
            count, what = (times.event & (times.time < times.horizon))[rows].sum(), "event"
        else:
            return []
        if count < _FEW_EVENTS:
            found.append(f"{arm} arm has {counted(count, what)} in {n} patients")
    if not found:
        return []
    what = "events or non-events" if binary else "events before the horizon"
    overfit = " Outcome models overfit: use few covariates." if sample.x.size else ""
    return [
        f"The {', and the '.join(found)}. With fewer than {_FEW_EVENTS} {what} in an arm, "
        "the interval is approximate, so treat a narrow success as borderline. The randomization "
        f"test is exact, but cannot confirm a claim that rests on a margin or a bound.{overfit}"
    ]
