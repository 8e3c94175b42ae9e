"""The validated data object."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ecb_lib.core.arrays import (
    as_flags,
    as_floats,
    as_strata,
    check_groups,
    check_lengths,
    column_names,
)
from ecb_lib.core.common import Bools, DataError, Floats, warn
from ecb_lib.core.origin import Origin, align, strata_notes
from ecb_lib.core.overview import as_html, as_text

OutcomeType = Literal["continuous", "binary", "survival"]
Kind = Literal["quantity", "category"]
Missing = Literal["raise", "drop", "impute"] | Mapping[str, str]


@dataclass(frozen=True, eq=False, repr=False)
class HybridTrial:
    """A randomized trial and a pool of external controls, checked and ready to analyse.

    Build it from tables with :meth:`from_frames` or :meth:`from_frame`, or from arrays. It holds
    read-only copies in your own units. Show it, to check what each column was read as.

    Parameters
    ----------
    trial_x : array of shape (n, d)
        The covariates of the trial's patients. ``d`` may be 0.
    treated : array of shape (n,)
        True or 1 for the treated arm, False or 0 for the control arm.
    trial_y : array of shape (n,)
        The outcomes of the trial's patients.
    external_x : array of shape (m, d)
        The same covariates for the external controls.
    external_y : array of shape (m,)
        The outcomes of the external controls.
    covariates : sequence of str, optional
        The names of the ``d`` columns; by default ``x1``, ``x2`` and so on.
    trial_index, external_index : pandas.Index, optional
        Labels for the rows; by default their positions.
    notes : sequence of str, optional
        What was dropped, imputed, coded or found doubtful on the way from the tables.
    strata : array of shape (n,), optional
        For each trial patient, the label of the group within which they were randomized.
    trial_only_x : array of shape (n, c), optional
        Covariates that were measured in the trial alone.
    trial_covariates : sequence of str, optional
        The names of those ``c`` columns; by default ``z1``, ``z2`` and so on.

    Raises
    ------
    DataError
        If a value is missing or infinite, the shapes disagree, an arm has fewer than two
        patients, or there is no external control.

    Warns
    -----
    DataWarning
        If a stratum holds one arm only, or its follow-up ends before the horizon.

    Examples
    --------
    >>> from ecb_lib import HybridTrial
    >>> HybridTrial([[61], [54], [70], [48]], [1, 1, 0, 0], [2.1, 2.5, 1.2, 1.9], [[66]], [1.4])
    HybridTrial(2 treated, 2 controls, 1 external, 1 covariate, continuous outcome)
    """

    trial_x: Floats
    treated: Bools
    trial_y: Floats
    external_x: Floats
    external_y: Floats
    covariates: tuple[str, ...] = ()
    _: KW_ONLY
    trial_index: pd.Index = None  # type: ignore[assignment]
    external_index: pd.Index = None  # type: ignore[assignment]
    notes: tuple[str, ...] = ()
    strata: NDArray[Any] | None = None
    trial_only_x: Floats | None = None
    trial_covariates: tuple[str, ...] = ()
    # These two are arguments so that dataclasses.replace carries them.
    #: The trial's origin, and the external one.
    _origin: tuple[Origin, Origin] = None  # type: ignore[assignment]
    #: The notes that follow from the strata, which every result repeats.
    _strata_notes: tuple[str, ...] = ()
    _binary: bool = field(init=False)

    def __post_init__(self) -> None:
        treated = as_flags("treated", self.treated)
        trial_y = as_floats("trial_y", self.trial_y, 1)
        external_y = as_floats("external_y", self.external_y, 1)
        check_groups(treated, len(external_y))
        trial_x = as_floats("trial_x", self.trial_x, 2)
        external_x = as_floats("external_x", self.external_x, 2)
        check_lengths(trial_x=trial_x, treated=treated, trial_y=trial_y)
        check_lengths(external_x=external_x, external_y=external_y)
        names = self._covariate_names(trial_x.shape[1], external_x.shape[1])
        trial, external = self._origin or (None, None)
        trial, trial_index = align("trial", trial, self.trial_index, trial_y, treated)
        external, external_index = align("external", external, self.external_index, external_y)
        vars(self).update(
            trial_x=trial_x,
            treated=treated,
            trial_y=trial_y,
            external_x=external_x,
            external_y=external_y,
            covariates=names,
            trial_index=trial_index,
            external_index=external_index,
            _origin=(trial, external),
            _binary=all(((y == 0) | (y == 1)).all() for y in (trial_y, external_y)),
        )
        self._set_trial_covariates()
        self._set_strata()

    def _set_trial_covariates(self) -> None:
        x, default = self.trial_only_x, []
        if x is not None:
            x = as_floats("trial_only_x", x, 2)
            check_lengths(trial_only_x=x, trial_y=self.trial_y)
            numbered = [f"z{j + 1}" for j in range(x.shape[1])]
            default = list(getattr(self.trial_only_x, "columns", numbered))
        names = column_names("trial_covariates", self.trial_covariates, default)
        vars(self).update(trial_only_x=x, trial_covariates=names)

    def _set_strata(self) -> None:
        """Check the strata, compute any pseudo-values within them, and note what they imply."""
        strata = None if self.strata is None else as_strata(self.strata, self.treated)
        vars(self).update(strata=strata)
        trial, external = self._origin
        if trial.follow_up:
            follow_up = replace(trial.follow_up, strata=self._stratum_codes())
            trial = replace(trial, follow_up=follow_up)
            y = as_floats("trial_y", follow_up.outcomes(self.treated), 1)
            vars(self).update(trial_y=y, _origin=(trial, external))
        serious: list[str] = []
        plain: list[str] = []
        if strata is not None:
            serious, plain = strata_notes(strata, self.treated, trial.follow_up)
        warn(*serious)
        given = (self.notes,) if isinstance(self.notes, str) else self.notes
        kept = [note for note in given if note not in self._strata_notes]
        vars(self).update(notes=(*kept, *serious, *plain), _strata_notes=(*serious, *plain))

    def _stratum_codes(self) -> NDArray[np.intp]:
        if self.strata is None:
            return np.zeros(len(self.treated), dtype=np.intp)
        return pd.factorize(self.strata)[0]

    def _covariate_names(self, d: int, external_d: int) -> tuple[str, ...]:
        if d != external_d:
            raise DataError(
                f"trial_x has {d} columns and external_x has {external_d}. "
                "Give both the same covariates, in the same order."
            )
        labels = [list(x.columns) for x in (self.trial_x, self.external_x) if hasattr(x, "columns")]
        if len(labels) == 2 and labels[0] != labels[1]:
            raise DataError(
                f"trial_x has the columns {labels[0]} and external_x has {labels[1]}. "
                "Use HybridTrial.from_frames, which matches columns by name."
            )
        default = labels[0] if labels else [f"x{j + 1}" for j in range(d)]
        return column_names("covariates", self.covariates, default)

    @classmethod
    def from_frames(
        cls,
        trial: pd.DataFrame,
        external: pd.DataFrame,
        *,
        outcome: Hashable,
        treatment: Hashable,
        covariates: Iterable[Hashable],
        treated: Any = None,
        control: Any = None,
        missing: Missing = "raise",
        event: Hashable | None = None,
        event_label: Any = None,
        horizon: float | None = None,
        strata: Hashable | list[Hashable] | None = None,
        patient: Hashable | list[Hashable] | None = None,
        trial_covariates: Iterable[Hashable] = (),
        kinds: Mapping[Hashable, Kind] | None = None,
    ) -> HybridTrial:
        """Build from a table of the trial and a table of external controls, a row a patient.

        Names and labels are matched whatever their letter case and stray spaces. The tables are
        not changed, and all that is dropped, imputed or coded is listed in ``notes``.

        Parameters
        ----------
        trial : pandas.DataFrame
            The randomized patients.
        external : pandas.DataFrame
            The external controls. If there is a treatment column, no row may be treated.
        outcome : column name
            The outcome; for survival, the time to the event or to censoring.
        treatment : column name
            The randomized arm.
        covariates : list of column names
            Baseline covariates; may be empty. Text and categorical ones become indicators.
        treated, control : label, optional
            The arms' labels, unless they are 1 and 0. With two arms, one label is enough. With
            more, give both; the other arms are left out.
        missing : {"raise", "drop", "impute"} or dict, default "raise"
            Refuse missing values, drop their rows, or fill covariates with the median or the
            commonest level of their own table. To choose for each, give
            ``{"outcome": "drop", "covariates": "impute"}``. An outcome is never imputed, and a
            missing arm or stratum is treated as a missing outcome is.
        event : column name, optional
            For survival, the status: 1 for an event, 0 for censoring.
        event_label : label or list of labels, optional
            What marks an event in a binary outcome or in the status, unless it is 1.
        horizon : float, optional
            For survival, the time to which the mean is restricted. The outcomes become jackknife
            pseudo-values, computed within each arm, stratum and source. They assume that
            censoring there is independent of both the event time and the covariates.
        strata : column name or list of them, optional
            The groups within which the trial was randomized, such as sites. Every estimate,
            interval and test then compares the arms within them. Only the trial's table needs them.
        patient : column name or list of them, optional
            What identifies a patient. Repeats are refused, and the identifiers label the rows of
            results. The external table may lack it.
        trial_covariates : list of column names, optional
            Baseline covariates that the external table lacks. :class:`Ancova` and
            :class:`PrognosticBorrowing` adjust for them; the other methods say that they do not.
        kinds : dict, optional
            What some covariates are, such as ``{"site": "category", "score": "quantity"}``. The
            others are told by their types and their text: see :doc:`/book/reference/formats`.

        Returns
        -------
        HybridTrial

        Raises
        ------
        DataError
            If the tables cannot be analysed as given. The message names the remedy.

        Warns
        -----
        DataWarning
            If values are dropped or imputed, a level occurs in one source only, a column seems to
            be in other units, or a patient seems to be on several rows.

        Examples
        --------
        >>> import pandas as pd
        >>> from ecb_lib import HybridTrial
        >>> trial = pd.DataFrame(
        ...     {"arm": ["drug", "placebo"] * 2, "sex": list("ffmm"), "y": [2.1, 1.2, 2.5, 1.9]}
        ... )
        >>> registry = pd.DataFrame({"sex": ["M", "F"], "y": [1.4, 1.0]})
        >>> data = HybridTrial.from_frames(
        ...     trial, registry, outcome="y", treatment="arm", treated="drug", covariates=["sex"]
        ... )
        >>> data.covariates, data.external_x.ravel().tolist()
        (('sex=m',), [1.0, 0.0])
        """
        from ecb_lib.tables.build import Request, build

        columns = outcome, event, treatment, covariates, trial_covariates, strata, patient, kinds
        request = Request(*columns, treated, control, event_label, missing, horizon)
        return build(cls, trial, external, request)

    @classmethod
    def from_frame(
        cls,
        table: pd.DataFrame,
        *,
        source: Hashable,
        outcome: Hashable,
        treatment: Hashable,
        covariates: Iterable[Hashable],
        trial: Any = None,
        treated: Any = None,
        control: Any = None,
        missing: Missing = "raise",
        event: Hashable | None = None,
        event_label: Any = None,
        horizon: float | None = None,
        strata: Hashable | list[Hashable] | None = None,
        patient: Hashable | list[Hashable] | None = None,
        trial_covariates: Iterable[Hashable] = (),
        kinds: Mapping[Hashable, Kind] | None = None,
    ) -> HybridTrial:
        """Build from one table that holds both the trial and the external controls.

        Parameters
        ----------
        table : pandas.DataFrame
            A row a patient.
        source : column name
            1 or True for the trial's rows, 0 or False for the external ones.
        trial : label or list of labels, optional
            What marks the trial's rows in ``source``, unless it is 1. All others are external.
        outcome, treatment, covariates, treated, control, missing, event, event_label, horizon
            As in :meth:`from_frames`.
        strata, patient, trial_covariates, kinds
            The same.

        Returns
        -------
        HybridTrial

        Examples
        --------
        >>> import pandas as pd
        >>> from ecb_lib import HybridTrial
        >>> rows = [[1, 1, 1], [1, 1, 0], [1, 0, 0], [1, 0, 1], [0, 0, 0]]
        >>> table = pd.DataFrame(rows, columns=["rct", "a", "y"])
        >>> HybridTrial.from_frame(table, source="rct", outcome="y", treatment="a", covariates=[])
        HybridTrial(2 treated, 2 controls, 1 external, 0 covariates, binary outcome)
        Events: 1 treated, 1 control, 0 external.
           read as  missing, trial missing, external
        a      arm               0
        y event: 1               0                 0
        """
        from ecb_lib.tables.build import Request, build, split_sources

        inside, outside, notes = split_sources(table, source, trial, treatment)
        columns = outcome, event, treatment, covariates, trial_covariates, strata, patient, kinds
        request = Request(*columns, treated, control, event_label, missing, horizon)
        return build(cls, inside, outside, request, notes)

    @property
    def n_treated(self) -> int:
        """The number of treated patients."""
        return int(np.count_nonzero(self.treated))

    @property
    def n_controls(self) -> int:
        """The number of the trial's own controls."""
        return len(self.treated) - self.n_treated

    @property
    def n_external(self) -> int:
        """The number of external controls."""
        return len(self.external_y)

    @property
    def horizon(self) -> float | None:
        """The time to which survival is restricted; None for other outcomes."""
        follow_up = self._origin[0].follow_up
        return follow_up.horizon if follow_up else None

    @property
    def outcome_type(self) -> OutcomeType:
        """``"survival"`` with a horizon, ``"binary"`` if all are 0 or 1, or ``"continuous"``."""
        if self.horizon is not None:
            return "survival"
        return "binary" if self._binary else "continuous"

    def _losses(self) -> list[str]:
        """Return the sentence, if one is due, that every result prints about dropped patients."""
        loss = self._origin[0].loss
        if not any(loss):
            return []
        without_arm = f", and {loss.without_arm} with no arm" if loss.without_arm else ""
        return [
            f"Lost to missing values: {loss.treated} of {loss.treated + self.n_treated} treated "
            f"patients and {loss.controls} of {loss.controls + self.n_controls} controls"
            f"{without_arm}. A loss that depends on the arm or the outcome biases even a "
            "randomized comparison."
        ]

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
