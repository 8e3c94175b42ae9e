"""How much external bias a conclusion can bear."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ecb_lib.core.arm_means import ArmMeans
from ecb_lib.core.common import DataError, Floats, check_positive
from ecb_lib.core.display import Report
from ecb_lib.core.intervals import Alternative, Effect
from ecb_lib.core.method import Method
from ecb_lib.core.sample import Sample
from ecb_lib.core.trial import HybridTrial
from ecb_lib.extensions.bound import vacuous_bound
from ecb_lib.extensions.prognostic import PrognosticBorrowing
from ecb_lib.inference.question import Question, check_level
from ecb_lib.inference.result import IMPUTED, ONE_SIDED, benchmarks, precision
from ecb_lib.inference.uncertainty import fit_and_resample
from ecb_lib.methods.fused import FullBorrowing

_ENDLESS = 1e100
_WIDTH = " Each is measured from its own estimate, so the narrower need not have the better limit."


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TippingPoint(Report):
    """The result of :func:`tipping_point`. Bounds are in the outcome's units, even for a ratio.

    It holds no patient's data, so it can be saved and shared.

    Attributes
    ----------
    method : str
        The short name of the method: ``"Prognostic"`` or ``"FB"``.
    estimate, se : float
        The estimate at a bound of zero, and its standard error; for a ratio, that of its logarithm.
    external_share : float
        The external controls' share of the weight on controls there: the most that one unit of
        external bias moves the control mean.
    tipping_bound : float
        The bound at which the interval reaches ``null``. It is 0 if the interval contains that even
        under exchangeability, and infinite if it never does.
    changes : tuple of float
        Every bound at which the conclusion changes. The estimate of :class:`PrognosticBorrowing`
        moves with the bound, so its interval can also leave ``null`` as the bound grows.
    break_even_bound : float
        The bound at which the interval is as wide as the trial-only one. It is 0 if it never is
        narrower, and infinite if it always is. A one-sided interval is measured from its estimate,
        and a ratio's on the log scale.
    table : pandas.DataFrame
        ``ci_low`` and ``ci_high``, indexed by the bound; and ``estimate``, if that moves.
    trial_only_ci : tuple of float
        The same method's interval without the external controls.
    level, effect, null, alternative
        What was asked of :func:`tipping_point`.
    """

    method: str
    estimate: float
    se: float
    external_share: float
    tipping_bound: float
    changes: tuple[float, ...]
    break_even_bound: float
    table: pd.DataFrame
    trial_only_ci: tuple[float, float]
    level: float
    effect: str
    null: float
    alternative: str
    _question: Question
    _at: Callable[[float], ArmMeans]
    _rows: dict[str, dict[str, str]]
    _notes: list[str]

    def interval(self, bound: float) -> tuple[float, float]:
        """Return the interval that holds if the external bias is at most ``bound``."""
        check_positive("bound", bound, or_zero=True)
        return _limits(_answer(self._question, self._at(bound)))

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of ``table``."""
        return self.table.copy()

    def _report(self) -> tuple[pd.DataFrame, list[str]]:
        meaning = (
            f"A bound limits the difference in {self._question.quantity} between external and "
            "trial controls with the same covariates. It must come from knowledge outside these "
            "data."
        )
        table = pd.DataFrame(self._rows).T[["estimate", f"{100 * self.level:g}% interval"]]
        return table, [self._conclusion(), meaning, *self._notes]

    def _conclusion(self) -> str:
        if self.method == "FB":
            method = "full borrowing (FB), which pools every external control whatever the bound"
        else:
            method = "prognostic borrowing, which borrows less as the bound grows"
        return (
            f"Take the {self._question.interval} for the {self._question.name}, by {method}. "
            f"{self._changes()} {self._width()}{'' if self.alternative == 'two-sided' else _WIDTH}"
        )

    def _changes(self) -> str:
        null = f"{self.null:g}" if self.null else "zero"
        verbs = ["excludes", "contains"] if self.tipping_bound else ["contains", "excludes"]
        if not self.changes:
            return f"The interval {verbs[0]} {null} at every bound, so there is no tipping point."
        parts = [f"{verbs[0]} {null} for bounds below {_rounded(self.changes[0])}"]
        spans = [*(f"up to {_rounded(bound)}" for bound in self.changes[1:]), "beyond"]
        parts += [f"{verbs[i % 2]} it {span}" for i, span in enumerate(spans, 1)]
        return f"The interval {', and '.join(parts)}."

    def _width(self) -> str:
        if self.break_even_bound == 0:
            return "Borrowing gives no narrower an interval than the trial alone."
        if self.break_even_bound == np.inf:
            return "It is narrower than the trial's own at every bound."
        bound = _rounded(self.break_even_bound)
        return f"It is narrower than the trial's own for bounds below {bound}."


def _rounded(bound: float) -> str:
    """Show a bound to three significant digits: nobody can defend one to more."""
    return np.format_float_positional(bound, 3, fractional=False, trim="-")


def tipping_point(
    data: HybridTrial,
    method: Method | None = None,
    n_resamples: int = 999,
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    bounds: ArrayLike | None = None,
    effect: Effect = "difference",
    null: float | None = None,
    alternative: Alternative = "two-sided",
    progress: bool = True,
) -> TippingPoint:
    r"""Give the interval as a function of a bound on the external bias, and find where it tips.

    :class:`PrognosticBorrowing` borrows less as the bound grows, so its two-sided interval levels
    off at that with no bound. :class:`FullBorrowing` keeps its estimate. If :math:`|b(x)| \le B` at
    every :math:`x`, Theorem 1 bounds its bias by :math:`B` times the external controls' share of
    the weight, and the interval is widened just enough to cover. See
    :doc:`/book/12-shape-and-level`.

    Parameters
    ----------
    data : HybridTrial
        The trial and its external controls.
    method : PrognosticBorrowing or FullBorrowing, optional
        By default ``FullBorrowing()``. It may not have a calibration; its own bound plays no part.
    n_resamples, level, seed, n_jobs, effect, null, alternative, progress
        As in :func:`analyze`. Ask for the test that you planned: a one-sided claim at 2.5% tips
        sooner than the two-sided 95% interval does. Whatever the ``effect``, a bound limits a
        difference between control means. If it lets a continuous or survival control mean reach
        zero, the interval of a ratio holds every value.
    bounds : array of float, optional
        The bounds to tabulate. By default, 41 from zero to beyond the tipping point.

    Returns
    -------
    TippingPoint

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> result = ecb.tipping_point(ecb.datasets.nsw(), n_resamples=50)
    >>> abs(result.interval(result.tipping_bound)[0]) < 1e-6
    True
    """
    if bounds is not None:
        bounds = np.array(bounds, dtype=float).ravel()
        if not (len(bounds) and np.isfinite(bounds).all() and (bounds >= 0).all()):
            raise ValueError("bounds must be one or more finite numbers, none negative.")
    check_level(level)
    if method is None:
        method = FullBorrowing()
    elif isinstance(method, PrognosticBorrowing):
        method = replace(method, bound=None)
    sample = Sample.of(data)
    question = Question(sample.outcome_type, level, effect, null, alternative)
    ((fit, found),) = fit_and_resample(
        sample, [method], n_resamples, seed, n_jobs, progress
    ).values()
    under_bound, doubts = method._under_bound(sample, fit, found.own)
    if bounds is not None:  # a grid may run past the largest possible bias, but not lie beyond it
        doubts += vacuous_bound(sample, min((b for b in np.ravel(bounds) if b), default=0))
    sample.warn(doubts)
    se = float(np.sqrt(under_bound(0.0).variance())) or 1 / sample.n_trial
    tiny = 1e-9 * se
    if (share := under_bound(tiny).bias_bound / tiny) < 1e-4:
        raise DataError(
            "The external controls carry no weight: they are too few, or their covariates do not "
            "overlap the trial's. Their bias cannot tip the result; report the trial alone."
        )

    @cache
    def answer(bound: float) -> dict[str, float]:
        return _answer(question, under_bound(bound))

    def clearance(bound: float) -> float:
        """How far the interval lies from the null; negative if it includes it."""
        low, high = _limits(answer(bound))
        return max(low - question.tested, question.tested - high)

    def width(row: dict[str, float]) -> float:
        """The interval's width, kept finite for the search: a ratio's need not be."""
        return float(np.fmin(question.width(row), _ENDLESS))

    alone, pooled = question.answer(found.alone), question.answer(under_bound(0.0))

    def saving(bound: float) -> float:
        return width(alone) - width(answer(bound))

    if effect == "difference":  # a bias that is sure to carry the interval past the null
        decisive = 2 * abs(pooled["estimate"] - question.tested) + width(alone)
    else:  # or to carry the control mean past the end of its range
        decisive = 1 if found.own.binary else 2 * pooled["control_mean"]
    unit = se / share  # the bound that allows one standard error of bias
    far = max(300 * unit, decisive / share)
    grid = np.append(0, np.geomspace(unit / 10, far, 60))
    changes, break_evens = _roots(clearance, grid), _roots(saving, grid)
    columns, landmarks = ["ci_low", "ci_high"], [*changes, *break_evens[:1], unit]
    if under_bound(far).bias_bound < share * far / 2:  # it borrows less as the bound grows
        columns, landmarks = [*columns, "estimate"], [*changes, 4 * unit]
    if bounds is None:
        bounds = np.linspace(0, 1.5 * max(landmarks), 41)
    table = pd.DataFrame([answer(float(b)) for b in bounds], pd.Index(bounds, name="bound"))
    others, remarks = benchmarks(sample, question, pooled)
    if alternative == "two-sided":
        remarks.insert(0, ONE_SIDED)
    if sample.imputed.any():
        remarks.append(IMPUTED)
    rows = {"trial only": alone, f"{fit.method}, bound 0": pooled} | others
    digits = precision(sample, under_bound(0.0))
    return TippingPoint(
        method=fit.method,
        estimate=pooled["estimate"],
        se=pooled["se"],
        external_share=share,
        tipping_bound=min(changes, default=np.inf) if clearance(0.0) > 0 else 0.0,
        changes=changes,
        break_even_bound=min(break_evens, default=np.inf) if saving(0.0) > 0 else 0.0,
        table=table[columns],
        trial_only_ci=_limits(alone),
        level=level,
        effect=effect,
        null=question.tested,
        alternative=alternative,
        _question=question,
        _at=under_bound,
        _rows={name: question.written(row, digits) for name, row in rows.items()},
        _notes=list(dict.fromkeys([*remarks, *doubts, *fit.notes])),
    )


def _answer(question: Question, arms: ArmMeans) -> dict[str, float]:
    """Answer under a bound. One that lets the control mean be zero leaves a ratio open."""
    if question.effect == "difference" or arms.binary or arms.bias_bound < arms.possible_means[1]:
        return question.answer(arms)
    return question.answer(replace(arms, bias_bound=0)) | {"ci_low": 0, "ci_high": np.inf}


def _limits(row: dict[str, float]) -> tuple[float, float]:
    return row["ci_low"], row["ci_high"]


def _roots(function: Callable[[float], float], grid: Floats) -> tuple[float, ...]:
    """Find where ``function`` changes sign between the points of ``grid``."""
    above = np.array([function(point) > 0 for point in grid])
    spans = (grid[i : i + 2] for i in np.flatnonzero(above[1:] != above[:-1]))
    return tuple(float(brentq(function, *span, xtol=1e-12 * span[1])) for span in spans)
