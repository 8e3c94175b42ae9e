"""A hybrid trial laid out for fitting."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from ecb_lib.core.common import Bools, DataError, Floats, Ints, warn
from ecb_lib.core.survival import FollowUp
from ecb_lib.core.trial import HybridTrial, OutcomeType

T = TypeVar("T")
_FARTHEST = 1e5  # in SDs: beyond this, one row's rounding error swamps the other rows
_NEGLIGIBLE = 1e-11  # a share of a column's variance that is only rounding error


@dataclass(frozen=True, eq=False)
class ByIdentity:
    """A key that is equal by identity. Unlike an id, it can be pickled.

    Equality is no guide to what may share a fit: it sees only a dataclass's fields.
    """

    thing: Any

    def __hash__(self) -> int:
        return id(self.thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByIdentity) and other.thing is self.thing


@dataclass(frozen=True, eq=False)
class Sample:
    """What is fitted, resampled and re-randomised: all patients in one table.

    The treated come first, then the trial's controls, then the external controls. Covariates are
    standardised by the trial's mean and SD. Those that are constant, or linear in the others,
    are left out: they cannot change any fit.
    """

    x: Floats
    y: Floats
    n_treated: int
    n_trial: int
    outcome_type: OutcomeType
    #: The largest mean that an arm can have: 1 for a risk, the horizon for survival, or infinity.
    ceiling: float
    #: Which of the user's covariates ``x`` holds.
    informative: Bools
    #: The names of them all.
    names: tuple[str, ...]
    #: The matrix that makes them all from ``x``; None if ``x`` holds them all.
    restore: Floats | None
    #: Each row's position among the trial's patients as given, or in the external table.
    position: Ints
    #: The rows in which a value of ``x`` was imputed.
    imputed: Bools
    #: The stratum of each trial patient; all 0 if there are no strata.
    strata: Ints
    #: The covariates that were measured in the trial alone, standardised, and their names.
    trial_only_x: Floats
    trial_only_names: tuple[str, ...]
    #: For survival, the times of the trial's patients.
    follow_up: FollowUp | None
    #: The horizon of the external outcomes, if their follow-up ends before the trial's horizon.
    short_horizon: float | None
    #: What every result must say of the data.
    notes: tuple[str, ...]
    _shared: dict[Hashable, Any] = field(default_factory=dict, init=False)
    _lasting: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, data: HybridTrial) -> Sample:
        """Lay out the data, refusing what no method can use."""
        _check_outcomes(data)
        order, (trial, external) = np.argsort(~data.treated, kind="stable"), data._origin
        x = _standardise(np.vstack([data.trial_x[order], data.external_x]), slice(len(order)))
        if max(x.max(initial=0), -x.min(initial=0)) > _FARTHEST:
            farthest = np.abs(x).max(axis=0)
            column = int(np.argmax(farthest > _FARTHEST))
            raise DataError(
                f"An external value of {data.covariates[column]!r} lies "
                f"{farthest[column]:.2g} of the trial's SDs from the trial's mean, too far for any "
                "model. Check its units, and codes for missing values."
            )
        informative = informative_columns(x)
        trial_only_x = data.trial_x[:, :0] if data.trial_only_x is None else data.trial_only_x
        external_horizon = external.follow_up.horizon if external.follow_up else None
        return cls(
            x=x if informative.all() else x[:, informative],
            y=np.concatenate([data.trial_y[order], data.external_y]),
            n_treated=data.n_treated,
            n_trial=len(order),
            outcome_type=data.outcome_type,
            ceiling=_ceiling(data),
            informative=informative,
            names=data.covariates,
            restore=None if informative.all() else _restorer(x, informative),
            position=np.concatenate([order, external.rows]),
            imputed=np.append(
                np.isin(order, trial.imputed), np.isin(np.arange(data.n_external), external.imputed)
            ),
            strata=data._stratum_codes()[order],
            trial_only_x=_standardise(trial_only_x[order], slice(None)),
            trial_only_names=data.trial_covariates,
            follow_up=trial.follow_up and trial.follow_up.take(order),
            short_horizon=None if external_horizon == data.horizon else external_horizon,
            notes=(*data._losses(), *data._strata_notes),
        )

    @property
    def treated(self) -> slice:
        return slice(self.n_treated)

    @property
    def controls(self) -> slice:
        return slice(self.n_treated, self.n_trial)

    @property
    def trial(self) -> slice:
        return slice(self.n_trial)

    @property
    def external(self) -> slice:
        return slice(self.n_trial, None)

    @property
    def n_controls(self) -> int:
        return self.n_trial - self.n_treated

    @property
    def n_external(self) -> int:
        return len(self.y) - self.n_trial

    @cached_property
    def arm(self) -> Floats:
        """1 for each treated patient and 0 for each of the trial's controls."""
        return (np.arange(self.n_trial) < self.n_treated).astype(float)

    @cached_property
    def stratum_sizes(self) -> Ints:
        """The number of patients in each trial patient's stratum."""
        return np.bincount(self.strata)[self.strata]

    @cached_property
    def treated_share(self) -> Floats:
        """The share of each trial patient's stratum that was treated."""
        return np.bincount(self.strata, self.arm)[self.strata] / self.stratum_sizes

    @cached_property
    def allocation_weights(self) -> Floats:
        """Weights that give every stratum the trial's overall allocation, and keep its size.

        They are 1 if the allocation is the same everywhere, and in a stratum with one arm.
        """
        own_arm = np.where(self.arm, self.treated_share, 1 - self.treated_share)
        overall = self.arm[own_arm < 1].mean()
        return np.where(own_arm < 1, np.where(self.arm, overall, 1 - overall) / own_arm, 1)

    def stratum_totals(self, values: Floats) -> Floats:
        """Sum the columns of a trial's table within each stratum."""
        n_strata, n_columns = self.strata.max() + 1, values.shape[1]
        if n_strata == 1:
            return values.sum(axis=0, keepdims=True)
        cell = self.strata[:, None] * n_columns + np.arange(n_columns)
        totals = np.bincount(cell.ravel(), values.ravel(), n_strata * n_columns)
        return np.asarray(totals, dtype=float).reshape(n_strata, n_columns)

    def within_strata(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Centre each column within the strata, as regression on their indicators does.

        Any ``weights`` must average 1 in each stratum.
        """
        table = values.reshape(self.n_trial, -1) * (1 if weights is None else weights[:, None])
        means = self.stratum_totals(table)[self.strata] / self.stratum_sizes[:, None]
        return values - means.reshape(values.shape)

    def take(self, rows: Ints, trial_y: Floats | None = None) -> Sample:
        """Put these rows in the place of the present ones, and so in their arms.

        ``rows`` must hold each trial patient once. They keep their outcomes, or get ``trial_y``.
        """
        y, follow_up, trial = self.y[rows], None, rows[self.trial]
        if trial_y is None and self.follow_up:
            follow_up = self.follow_up.take(trial)
            trial_y = follow_up.outcomes(self.arm == 1)
        if trial_y is not None:
            y[self.trial] = trial_y
        return replace(
            self,
            x=self.x[rows],
            y=y,
            position=self.position[rows],
            imputed=self.imputed[rows],
            strata=self.strata[trial],
            trial_only_x=self.trial_only_x[trial],
            follow_up=follow_up,
        )

    def shuffled(self, strata: Ints, rng: np.random.Generator) -> Ints:
        """Allocate the arms afresh within ``strata``; return the trial's rows, treated first."""
        row = np.argsort(self.position[self.trial])  # as the user gave them
        treated, strata = np.empty(self.n_trial, dtype=bool), strata[row]
        shuffled = np.lexsort((rng.random(self.n_trial), strata))
        treated[np.argsort(strata, kind="stable")] = row[shuffled] < self.n_treated
        return np.append(row[treated], row[~treated])

    def rerandomised(self, strata: Ints, rng: np.random.Generator) -> Sample:
        """Shuffle the arms within ``strata``, and leave the external controls as they are."""
        other = self.take(np.r_[self.shuffled(strata, rng), self.n_trial : len(self.y)])
        other._lasting.update(self._lasting)
        return other

    def shared(self, key: Hashable, compute: Callable[[], T], *, lasting: bool = False) -> T:
        """Compute something once for all the methods that are fitted to this sample.

        What is ``lasting`` owes nothing to the arms, and serves every re-randomisation too.
        """
        store = self._lasting if lasting else self._shared
        if key not in store:
            store[key] = compute()
        result: T = store[key]
        return result

    def warn(self, messages: list[str]) -> None:
        """Issue the warnings that no other method fitted to this sample has issued."""
        for message in messages:
            self.shared((warn, message), partial(warn, message))

    def folds(self, n_folds: int, seed: int) -> Ints:
        """Deal each arm and source evenly into folds.

        Copies of an external control in a resample share a fold; otherwise a flexible
        learner would be asked to predict outcomes that it has seen.
        """
        fold = np.zeros(len(self.y), dtype=int)
        if n_folds > 1:
            rng = np.random.default_rng(seed)
            for group in (self.treated, self.controls, self.external):
                patients, copy_of = np.unique(self.position[group], return_inverse=True)
                fold[group] = rng.permutation(len(patients))[copy_of] % n_folds
        return fold


def _ceiling(data: HybridTrial) -> float:
    """Pseudo-values that the user has moved are no longer held within the horizon."""
    if times := data._origin[0].follow_up:
        return np.inf if times.shift.any() else times.horizon
    return 1.0 if data.outcome_type == "binary" else np.inf


def _check_outcomes(data: HybridTrial) -> None:
    if not isinstance(data, HybridTrial):
        raise TypeError(
            f"data must be a HybridTrial; got {type(data).__name__}. Build one with "
            "HybridTrial.from_frames or HybridTrial.from_frame."
        )
    times = data._origin[0].follow_up
    if times and not (times.event & (times.time < times.horizon)).any():
        raise DataError(
            f"No trial patient has an event before horizon={times.horizon:g}, so there is nothing "
            f"to compare. The times run from {times.time.min():.4g} to {times.time.max():.4g}: "
            "give the horizon in their units, and check which status marks an event. If both are "
            "right, a margin can be tested with survival to the horizon as a binary outcome."
        )
    if np.ptp(data.trial_y) == 0 and data.outcome_type != "binary":  # two risks still have limits
        raise DataError(
            f"Every trial patient has the outcome {data.trial_y[0]:g}, so there is nothing to "
            "compare. Check the outcome column."
        )


def _standardise(x: Floats, trial: slice) -> Floats:
    """Standardise in place. A column that is constant in the trial is scaled by its range."""
    if not x.size:
        return x
    centre, scale = x[trial].mean(axis=0), x[trial].std(axis=0)
    x -= centre
    rounding = 1e-12 * np.abs(centre)
    for column in np.flatnonzero(scale <= rounding):
        farthest = np.abs(x[:, column]).max()
        x[trial, column] = 0
        scale[column] = farthest if farthest > rounding[column] else np.inf
    x /= scale
    return x


def _restorer(x: Floats, informative: Bools) -> Floats:
    matrix = np.eye(len(informative))[informative]
    combinations = np.linalg.lstsq(x[:, informative], x[:, ~informative], rcond=None)[0]
    matrix[:, ~informative] = combinations.round(12)
    return matrix


def discrete_columns(x: Floats) -> Bools:
    """Mark the columns with at most three values, as the codings of a category have."""
    between = (x > x.min(axis=0)) & (x < x.max(axis=0))
    middle = x[between.argmax(axis=0), np.arange(x.shape[1])]
    return np.asarray(~(between & (x != middle)).any(axis=0))


def informative_columns(x: Floats) -> Bools:
    """Mark a set of columns that, with an intercept, gives all the others.

    Where there is a choice, the order of the columns must not make it. So discrete columns are
    preferred, and then those least correlated with the rest: a total goes, and its parts stay.
    """
    mean = x.mean(axis=0)
    covariance = x.T @ x / len(x) - np.outer(mean, mean)
    variance = np.diag(covariance)
    keep = independent_columns(covariance, variance)
    if (keep == (variance > 0)).all():
        return keep
    correlation = covariance / np.sqrt(np.outer(variance, variance).clip(1e-300))
    order = np.lexsort(((correlation**2).sum(axis=0).round(6), ~discrete_columns(x)))
    keep[order] = independent_columns(covariance[np.ix_(order, order)], variance[order])
    return keep


def independent_columns(products: Floats, scale: Floats) -> Bools:
    """Given X'X, mark the columns of X that the ones before them do not explain.

    What is left of a column's sum of squares is judged against its ``scale``.
    """
    keep = np.zeros(len(products), dtype=bool)
    for column in range(len(products)):
        pivot = products[column]
        keep[column] = pivot[column] > _NEGLIGIBLE * scale[column]
        if keep[column]:
            products = products - pivot[:, None] * (pivot / pivot[column])
    return keep
