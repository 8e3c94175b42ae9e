"""Drawing the stored study ``curves``, for chapter 7 and the evidence for the verdicts."""

from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple

import booktools
import ecb_lib as ecb

DELTAS = range(6)


def stored_curves() -> pd.DataFrame:
    keys = ["curve", "design", "method", "delta"]
    return booktools.study("curves").set_index(keys).sort_index()


def draw(
    ax: Axes,
    rows: pd.DataFrame,
    name: str,
    across: str = "position",
    band: bool = True,
    **changes: Any,
) -> None:
    """Draw a median over data sets in a method's colour, and the band around it."""
    look = ecb.plots.style(name) | {"label": name} | changes
    if band:
        ends = rows["low"], rows["high"]
        ax.fill_between(rows[across], *ends, color=look["color"], alpha=0.15, lw=0)
    ax.plot(rows[across], rows["median"], **look)


def shade(name: str, delta: int) -> dict[str, Any]:
    """A method's colour, from pale at δ = 0 to dark at δ = 5."""
    ramp = ["white", ecb.plots.COLORS[name], "black"]
    color = LinearSegmentedColormap.from_list("", ramp)(0.17 + 0.13 * delta)
    return {"color": color, "linestyle": "-", "linewidth": 1.4}


def key_of_shades(fig: Figure, names: list[str]) -> None:
    """Put a key above the figure, with each method's shade for each δ."""
    swatches = [
        tuple(
            plt.Rectangle((0, 0), 1, 1, color=shade(n, d)["color"]) for n in names
        )
        for d in DELTAS
    ]
    fig.legend(
        swatches,
        [f"δ = {d}" for d in DELTAS],
        handler_map={tuple: HandlerTuple(ndivide=None, pad=0)},
        loc="outside upper center",
        ncols=len(DELTAS),
        columnspacing=1,
        handletextpad=0.4,
    )
