"""Figures for fits, comparisons and diagnostics.

Each function draws on ``ax``, or on a new figure, and returns the ``Axes``. A method has the same
colour in every figure: see ``COLORS`` and :func:`style`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

if TYPE_CHECKING:
    from ecb_lib import Fit, HybridTrial, TippingPoint

# Okabe and Ito's palette, with Paul Tol's wine in place of its yellow, which is faint on white,
# and an olive and his indigo.
_STYLES: dict[str, tuple[str, str, Any]] = {
    "NB": ("#000000", "s", (0, (1, 1.5))),
    "FB": ("#E69F00", "^", (0, (6, 2))),
    "FCB": ("#56B4E9", "v", (0, (3, 1, 1, 1, 1, 1))),
    "PPP": ("#CC79A7", "P", (0, (1, 1))),
    "ALB": ("#009E73", "X", "-."),
    "AIB": ("#D55E00", "o", "-"),
    "ACIB": ("#0072B2", "D", "--"),
    "Guarded": ("#882255", "p", (0, (8, 1.5, 1, 1.5))),
    "ANCOVA": ("#7F7F2A", "*", (0, (4, 1.5))),
    "Prognostic": ("#332288", ">", (0, (12, 1))),
}
_OTHER = ("#666666", "h", "-")
_FAINT = "#BBBBBB"
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$" is a dollar sign

#: The colour of each method, safe for colour-blind readers.
COLORS: Mapping[str, str] = MappingProxyType({name: look[0] for name, look in _STYLES.items()})


def style(name: str) -> dict[str, Any]:
    """A method's colour, marker and line style, as keywords for ``Axes.plot``.

    Parameters
    ----------
    name : str
        A key of ``COLORS``, or a label that contains one as a word. Any other name is grey.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ecb.plots.style("AIB, linear model")
    {'color': '#D55E00', 'marker': 'o', 'linestyle': '-'}
    """
    known = (_STYLES[word] for word in re.findall(r"[A-Za-z]+", str(name)) if word in _STYLES)
    return dict(zip(("color", "marker", "linestyle"), next(known, _OTHER), strict=True))


def mse_path(fits: Fit | Mapping[str, Fit], ax: Axes | None = None) -> Axes:
    """Plot the estimated mean squared error against the number of controls borrowed.

    This is the criterion of Section 6.2, (estimate − trial-only estimate)² + plug-in SE², not the
    error in repeated trials. A marker shows each minimum. A method with no path is one point.

    Parameters
    ----------
    fits : Fit or dict of str to Fit
        The keys label the lines.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ax = ecb.plots.mse_path(ecb.InfluenceBorrowing().fit(ecb.datasets.nsw()))
    """
    styled = _styled(fits)
    ax = _axes(ax)
    lines = []
    for name, fit, look in styled:
        if fit.path is None:
            mse = (fit.estimate - fit.trial_only_estimate) ** 2 + fit.plugin_se**2
            look["linestyle"] = "none"
            lines += ax.plot(fit.n_borrowed, mse, label=name, **look)
        else:
            best = int(np.nanargmin(fit.path["mse"].to_numpy()))
            lines += ax.plot(fit.path.index, fit.path["mse"], markevery=[best], label=name, **look)
    ax.set(xlabel="External controls borrowed, k", ylabel="Estimated MSE (outcome units²)")
    _legend(ax, lines)
    return ax


def borrowed(data: HybridTrial, fit: Fit, covariate: int | str = 0, ax: Axes | None = None) -> Axes:
    """Plot the controls' outcomes against one covariate, and show who was borrowed.

    If the method calibrates, the external controls are drawn at their calibrated outcomes.

    Parameters
    ----------
    data : HybridTrial
        The trial and its external controls.
    fit : Fit
        A fit to ``data``.
    covariate : int or str, default 0
        A name in ``data.covariates``, or its position.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> data = ecb.datasets.nsw()
    >>> ax = ecb.plots.borrowed(data, ecb.InfluenceBorrowing().fit(data), "age")
    """
    names = list(data.covariates)
    if covariate in names:
        column = names.index(covariate)  # type: ignore[arg-type]
    elif isinstance(covariate, Integral) and 0 <= covariate < len(names):
        column = int(covariate)
    else:
        raise ValueError(f"covariate must be one of {names} or its position; got {covariate!r}.")
    if len(fit.weights) != data.n_external:
        raise ValueError("The fit was made on other data: their external controls differ.")
    taken = np.isin(data._origin[1].rows, fit.borrowed)
    x = data.external_x[:, column]
    y = data.external_y if fit.calibrated_outcomes is None else fit.calibrated_outcomes
    controls = ~data.treated
    color = style(fit.method)["color"]
    ax = _axes(ax)
    groups: list[tuple[str, Any, Any, dict[str, Any]]] = [
        ("Not borrowed", x[~taken], y[~taken], {"facecolors": "none", "edgecolors": "#999999"}),
        (f"Borrowed by {fit.method}", x[taken], y[taken], {"color": color, "alpha": 0.7}),
        (
            "Trial controls",
            data.trial_x[controls, column],
            data.trial_y[controls],
            {"color": "black", "marker": "x"},
        ),
    ]
    points = [
        ax.scatter(across, up, s=16, linewidths=0.9, label=f"{label} ({len(up):,})", **look)
        for label, across, up, look in groups
    ]
    ax.set_xlabel(names[column], **_LITERAL)
    ax.set_ylabel("Outcome" if fit.calibrated_outcomes is None else "Outcome, after calibration")
    _legend(ax, points[::-1])
    return ax


def sorted_scores(fits: Fit | Mapping[str, Fit], ax: Axes | None = None) -> Axes:
    """Plot the external controls' scores in the order of borrowing.

    A marker shows the last control borrowed. The axis is logarithmic if every score is positive.
    Each ranking has its own scale, so compare the shapes of the lines and not their heights.

    Parameters
    ----------
    fits : Fit or dict of str to Fit
        Fits of methods that rank the external controls.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ax = ecb.plots.sorted_scores(ecb.InfluenceBorrowing().fit(ecb.datasets.nsw()))
    """
    curves: list[tuple[np.ndarray, dict[str, Any]]] = []
    for name, fit, look in _styled(fits):
        if fit.scores is None:
            raise ValueError(f"{name} does not rank the external controls, so it has no scores.")
        last = [fit.n_borrowed - 1] if fit.n_borrowed else []
        curves.append((np.sort(fit.scores), look | {"markevery": last, "label": name}))
    ax = _axes(ax)
    lines = [ax.plot(np.arange(1, len(s) + 1), s, **look)[0] for s, look in curves]
    if all((scores > 0).all() for scores, _ in curves):
        ax.set_yscale("log")
    ax.set(xlabel="External controls, in the order of borrowing", ylabel="Score")
    _legend(ax, lines)
    return ax


def estimates(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    reference: tuple[float, float] | None = None,
    reference_label: str = "Reference",
    null: float = 0.0,
) -> Axes:
    """Draw a forest plot: each method's estimate and confidence interval.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of ``compare``, or any table with a row for each method and the columns
        ``estimate``, ``ci_low`` and ``ci_high``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.
    reference : (float, float), optional
        The limits of a band to draw behind the intervals, such as the trial's own interval.
    reference_label : str
        The band's name in the legend.
    null : float
        Where to draw the line of no effect: 1 for a ratio, or a margin.

    Examples
    --------
    >>> import pandas as pd
    >>> import ecb_lib as ecb
    >>> table = pd.DataFrame({"estimate": 1.6, "ci_low": 0.3, "ci_high": 2.9}, index=["NB"])
    >>> ax = ecb.plots.estimates(table, reference=(0.5, 3.1))
    """
    values = _columns(table, "estimate", "ci_low", "ci_high")
    ax = _axes(ax)
    ax.axvline(null, color=_FAINT, linewidth=1)
    if np.isinf(values).any():  # a one-sided interval runs off the edge
        finite = np.append(values[np.isfinite(values)], null)
        ends = finite.min() - np.ptp(finite) / 4, finite.max() + np.ptp(finite) / 4
        values = values.clip(*ends)
        ax.set_xlim(ends)
    for row, (name, (estimate, low, high)) in enumerate(zip(table.index, values, strict=True)):
        look = style(name)
        ax.hlines(row, low, high, color=look["color"])
        ax.plot(estimate, row, color=look["color"], marker=look["marker"], markersize=7)
    if reference is not None:
        _legend_above(
            ax, [ax.axvspan(*reference, color="#E8E8E8", zorder=0, label=reference_label)]
        )
    _name_rows(ax, table.index)
    ax.use_sticky_edges = False
    ax.set_xlabel("Treatment effect (outcome units)")
    return ax


def tipping_point(result: TippingPoint, ax: Axes | None = None) -> Axes:
    """Plot how the confidence interval widens as the external controls are allowed more bias.

    Vertical lines mark the bound at which the interval reaches the value tested, and the bound at
    which it is as wide as the trial's own, when these lie within the table.

    Parameters
    ----------
    result : TippingPoint
        From :func:`ecb_lib.tipping_point`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ax = ecb.plots.tipping_point(ecb.tipping_point(ecb.datasets.nsw(), n_resamples=50))
    """
    table = result.table.sort_index()
    low, high = _columns(table, "ci_low", "ci_high").T
    bounds = table.index.to_numpy(dtype=float)
    ax = _axes(ax)
    ax.axhline(result.null, color=_FAINT, linewidth=1)
    estimate = table.get("estimate", np.full(len(bounds), result.estimate))
    handles: list[Artist] = [*ax.plot(bounds, estimate, color=_OTHER[0], label="Estimate")]
    alone = {"color": COLORS["NB"], "linestyle": style("NB")["linestyle"], "label": "Trial alone"}
    ends = {"two-sided": [0, 1], "greater": [0], "less": [1]}[result.alternative]
    handles += [ax.axhline(result.trial_only_ci[end], **alone) for end in ends][:1]
    # Where the interval has no limit, the band runs off the top or the bottom.
    for end in ends:
        ax.update_datalim(np.column_stack([bounds, (low, high)[end]]))
    ax.autoscale_view()
    low, high = np.clip([low, high], *ax.set_ylim(ax.get_ylim()))
    band = ax.fill_between(bounds, low, high, color="#DDDDDD", label="Interval with borrowing")
    handles.insert(0, band)
    for label, bound, dashes in [
        *((f"Reaches {result.null or 'zero'}", bound, "--") for bound in result.changes),
        ("As wide as trial alone", result.break_even_bound, "-."),
    ]:
        if bounds.min() < bound <= bounds.max():
            label = f"{label} at {bound:.3g}"
            handles.append(ax.axvline(bound, color="#333333", ls=dashes, linewidth=1, label=label))
    ax.margins(x=0)
    effect = {"ratio": "Ratio", "odds_ratio": "Odds ratio"}.get(result.effect)
    ax.set_xlabel("Bound on the bias (outcome units)")
    ax.set_ylabel(effect or "Treatment effect (outcome units)")
    _legend_above(ax, handles)
    return ax


def balance(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw a Love plot: how far the external controls' covariates are from the trial's.

    The band marks differences within 0.1 standard deviations, a common rule of thumb.

    Parameters
    ----------
    table : pandas.DataFrame
        ``diagnose(data, fit).balance``: standardised mean differences, ``before`` and ``after``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Examples
    --------
    >>> import pandas as pd
    >>> import ecb_lib as ecb
    >>> ax = ecb.plots.balance(pd.DataFrame({"before": 0.8, "after": 0.05}, index=["age"]))
    """
    before, after = _columns(table, "before", "after").T
    rows = np.arange(len(table))
    ax = _axes(ax)
    ax.axvspan(-0.1, 0.1, color="#E8E8E8", zorder=0)
    ax.axvline(0, color=_FAINT, linewidth=1)
    ax.hlines(rows, before, after, color=_FAINT, linewidth=1)
    points = ax.plot(before, rows, "o", color="#333333", markerfacecolor="white", label="Before")
    if not np.isnan(after).all():
        points += ax.plot(after, rows, "o", color="#333333", label="After")
    _name_rows(ax, table.index)
    ax.set_xlabel("Standardised mean difference")
    _legend_above(ax, points)
    return ax


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _styled(fits: Fit | Mapping[str, Fit]) -> list[tuple[str, Fit, dict[str, Any]]]:
    """Name and style each fit. Fits of one method share its colour, but not marker or dashes."""
    named = fits if isinstance(fits, Mapping) else {fits.method: fits}
    if not named:
        raise ValueError("There are no fits to plot.")
    styled: list[tuple[str, Fit, dict[str, Any]]] = []
    for name, fit in named.items():
        look = style(f"{name} {fit.method}")
        used = [other["marker"] for *_, other in styled if other["color"] == look["color"]]
        if used:
            spare = (style(key) for key in _STYLES if _STYLES[key][1] not in used)
            look = next(spare, look) | {"color": look["color"]}
        styled.append((str(name), fit, look | {"markersize": 8}))
    return styled


def _columns(table: pd.DataFrame, *names: str) -> np.ndarray:
    if missing := [name for name in names if name not in table.columns]:
        raise ValueError(f"The table lacks the columns {missing}; it has {list(table.columns)}.")
    return table[list(names)].to_numpy(dtype=float)


def _name_rows(ax: Axes, names: pd.Index) -> None:
    ax.set_yticks(range(len(names)), [str(name) for name in names], **_LITERAL)
    ax.set_ylim(len(names) - 0.5, -0.5)


def _legend(ax: Axes, artists: Iterable[Artist], **options: Any) -> None:
    """Show the artists' labels as written: Matplotlib hides any that begins with an underscore."""
    handles = list(artists)
    options.setdefault("frameon", True)  # or its markers would pass for data
    legend = ax.legend(handles, ["label"] * len(handles), **options)
    for text, artist in zip(legend.get_texts(), handles, strict=True):
        text.set(text=artist.get_label(), **_LITERAL)


def _legend_above(ax: Axes, artists: Iterable[Artist]) -> None:
    _legend(ax, artists, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
