"""The result of fitting a method once: as the library passes it on, and as the user sees it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ecb_lib.core.common import Floats, Ints
from ecb_lib.core.display import Report, number


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Borrowing:
    """What a method did with the external controls. :class:`Fit` documents the fields."""

    weights: Floats
    scores: Floats | None = None
    path: pd.DataFrame | None = None
    calibrated_outcomes: Floats | None = None
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Borrowing):
    """What a method finds in a sample. A :class:`Fit` describes it for the user."""

    #: The means under treatment and under control, with borrowing and without.
    means: Floats
    trial_only_means: Floats
    plugin_variance: float
    #: Indices among the sample's external controls.
    borrowed: Ints

    @property
    def effect(self) -> float:
        return float(self.means[0] - self.means[1])

    @property
    def trial_only_effect(self) -> float:
        return float(self.trial_only_means[0] - self.trial_only_means[1])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Borrowing, Report):
    """An estimate and what was borrowed for it.

    A fit has no standard error and no interval: :func:`analyze` gives those. Arrays with one
    value for each external control follow the order of ``data.external_y``.

    Attributes
    ----------
    method : str
        The method's short name, such as ``"ACIB"``.
    estimate : float
        The average treatment effect in the trial's population.
    plugin_se : float
        The paper's "SD". It treats the borrowed set and the calibration as fixed, so it is too
        small whenever the data chose them. Do not build an interval on it.
    trial_only_estimate : float
        The same estimator with nothing borrowed: AIPW, or the regression without a score.
    borrowed : array of int
        Positions of the borrowed controls in the external table, in rising order.
    weights : array of float
        Each external control's share of all the weight that the estimator puts on controls.
    scores : array of float or None
        For a ranking method, each external control's score. The smallest is borrowed first.
    path : pandas.DataFrame or None
        For a ranking method, ``estimate``, ``plugin_se``, ``bias`` and ``mse`` by ``k``.
    calibrated_outcomes : array of float or None
        The external outcomes after calibration.
    details : mapping
        Quantities that belong to one method; its documentation names them.
    notes : tuple of str
        What the fit left out or found doubtful.
    """

    method: str
    estimate: float
    plugin_se: float
    trial_only_estimate: float
    borrowed: Ints
    notes: tuple[str, ...] = ()

    @property
    def n_borrowed(self) -> int:
        """The number of external controls borrowed."""
        return len(self.borrowed)

    def to_frame(self) -> pd.DataFrame:
        """Return one row: ``estimate``, ``plugin_se`` and ``n_borrowed``."""
        row = {name: getattr(self, name) for name in ("estimate", "plugin_se", "n_borrowed")}
        return pd.DataFrame([row], index=[self.method])

    def _report(self) -> tuple[pd.DataFrame, list[str]]:
        se = self.plugin_se
        table = self.to_frame().assign(estimate=number(self.estimate, se), plugin_se=number(se, se))
        return table, list(self.notes)
