"""The paper's published numbers beside the ranges that our stored studies give for them."""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from booktools import num, published, study

#: The paper's methods that borrow: each is compared with NB in the paired test.
PAIRED = ["FB", "FCB", "PPP", "ALB", "AIB", "ACIB"]
#: The columns of the paper's simulation tables.
HEADINGS = {
    "estimate": "Est",
    "abs_bias": "|Bias|",
    "sd": "SD",
    "mse": "MSE",
    "n_borrowed": "#ECs",
}
DESIGNS = ["Linear", "Nonlinear"]
#: A reading fits if, of the six published values of each figure, this many lie in its range.
ENOUGH = 5


def published_ratios() -> pd.Series:
    """Each method's MSE in Table 2 over NB's, by design and method.

    They come from the errors and SDs, since the printed MSEs have only one or two digits.
    """
    table = published().query("table == '2'")
    table = table.pivot(index=["design", "row"], columns="column", values="value")
    mse = table["abs_bias"] ** 2 + table["sd"] ** 2
    return (mse / mse.xs("NB", level="row")).rename_axis(["design", "method"])


def real_ratios() -> pd.DataFrame:
    """The same ratios over repeated trials, as ``mean`` and ``mean_mcse``.

    ``FCB, no intercept`` comes from the study of readings, which has fewer data sets.
    """
    names = {"relative_mse": "mean", "relative_mse_mcse": "mean_mcse"}
    ours = study("accuracy").rename(columns=names)
    ours["design"] = ours["scenario"].map(
        {"delta 2": "Linear", "nonlinear": "Nonlinear"}
    )
    other = study("readings").query(
        "method == 'FCB' and reading == 'no intercept' and column == 'relative_mse'"
        " and delta == 2 and draw == 0"
    )
    both = pd.concat(
        [ours.dropna(subset="design"), other.assign(method="FCB, no intercept")]
    )
    return both.set_index(["design", "method"])[["mean", "mean_mcse"]].sort_index()


def simulation_cells() -> pd.DataFrame:
    """Each cell of Tables 2, S2 and S3 that depends on the data, beside its range in our study.

    ``inside`` says whether the range meets the values that would round to the published one.
    """
    printed = published().rename(columns={"row": "method"})
    cells = printed.merge(
        study("tables"), on=["design", "delta", "method", "column"]
    )
    cells = cells[cells["low"] < cells["high"]]
    rounding = np.where(cells["column"] == "n_borrowed", 0, 0.0005)
    return cells.assign(
        inside=cells["value"].between(
            cells["low"] - rounding, cells["high"] + rounding
        )
    )


def simulation_table(design: str, delta: int) -> dict[str, pd.DataFrame]:
    """One half of Table 2, S2 or S3 as text: as published, as our medians, and as our ranges.

    A star marks a published value outside our range.
    """
    key, here = ["method", "column"], {"design": design, "delta": delta}
    printed, ours, checked = (
        table.rename(columns={"row": "method"})
        .merge(pd.DataFrame([here]))
        .set_index(key)
        for table in (published(), study("tables"), simulation_cells())
    )
    texts = {"published": {}, "our median": {}, "our range": {}}
    for place in product(["NB", *PAIRED], HEADINGS):
        digits = 0 if place[1] == "n_borrowed" else 3
        low, median, high = (
            num(ours[end][place], digits) for end in ("low", "median", "high")
        )
        star = "" if checked["inside"].get(place, True) else "*"
        texts["published"][place] = num(printed["value"][place], digits) + star
        texts["our median"][place] = median
        texts["our range"][place] = low if low == high else f"{low} to {high}"
    return {
        title: pd.Series(text).unstack(sort=False).rename(columns=HEADINGS)
        for title, text in texts.items()
    }


def paired_cells(swap: dict[str, str] | None = None) -> pd.DataFrame:
    """Each estimate of Tables 2, S2 and S3 less NB's, beside that difference's range in our study.

    ``inside`` allows for the rounding of both estimates. ``clear_miss`` says that the value is
    outside by more than two Monte Carlo errors of the range's end as well. ``swap`` gives
    published methods other labels, to see whether the test notices.
    """
    estimates = published().query("column == 'estimate' and design != 'NSW'")
    wide = estimates.pivot(index=["design", "delta"], columns="row", values="value")
    gaps = wide[PAIRED].sub(wide["NB"], axis=0).rename(columns=swap or {})
    cells = gaps.melt(var_name="method", ignore_index=False).reset_index()
    cells = cells.merge(study("tables").query("column == 'gap'"))
    below = cells["low"] - 0.001 - cells["value"]
    above = cells["value"] - 0.001 - cells["high"]
    return cells.assign(
        inside=(below <= 0) & (above <= 0),
        clear_miss=(below > 2 * cells["low_mcse"])
        | (above > 2 * cells["high_mcse"]),
    )


def reading_cells() -> pd.DataFrame:
    """Each published figure of Tables 2, S2 and S3 beside its range under each reading.

    The figures are the estimate less NB's (``gap``), the SD over NB's (``sd_ratio``) and the
    number borrowed. ``inside`` allows for the rounding of the published ones.
    """
    wide = published().query("design != 'NSW'")
    wide = wide.pivot(
        index=["design", "delta"], columns=["column", "row"], values="value"
    )
    estimate, sd = wide["estimate"], wide["sd"]
    figures = {
        "gap": estimate.sub(estimate["NB"], axis=0),
        "sd_ratio": sd.div(sd["NB"], axis=0),
        "n_borrowed": wide["n_borrowed"],
    }
    cells = pd.concat(figures, names=["column"]).melt(
        var_name="method", ignore_index=False
    )
    cells = (
        study("readings")
        .query("draw == 0 and shift == 0")
        .merge(cells.reset_index())
    )
    rounding = cells["column"].map(
        {"gap": 0.001, "sd_ratio": 0.008, "n_borrowed": 0}
    )
    return cells.assign(
        inside=cells["value"].between(
            cells["low"] - rounding, cells["high"] + rounding
        )
    )


def reading_passes() -> pd.DataFrame:
    """Count the six published values of each figure that lie in range, by method and reading."""
    counts = reading_cells().pivot_table(
        "inside", ["method", "reading"], "column", "sum", sort=False
    )
    return counts[["gap", "sd_ratio", "n_borrowed"]].astype(int)


class PairedTest(NamedTuple):
    """Counts of the published differences from NB that lie in our 95% ranges."""

    n_inside: int
    n_cells: int
    #: The count for each method, out of ``n_each``.
    by_method: pd.Series
    n_each: int
    #: The count when a published method (row) is held against each of ours (column).
    crossed: pd.DataFrame
    #: ``n_inside`` under every order of the labels. The first is the true one.
    shuffled: np.ndarray


def paired_test() -> PairedTest:
    """The headline figures of the paired test, and what it gives when the labels are wrong."""
    crossed = pd.DataFrame(0, index=PAIRED, columns=PAIRED)
    for turn in range(len(PAIRED)):
        labels = dict(zip(PAIRED, PAIRED[turn:] + PAIRED[:turn], strict=True))
        cells = paired_cells(labels)
        counts = cells.groupby("method")["inside"].sum()
        for theirs, ours in labels.items():
            crossed.loc[theirs, ours] = counts[ours]
    rows = range(len(PAIRED))
    shuffled = crossed.to_numpy()[rows, list(permutations(rows))].sum(axis=1)
    return PairedTest(
        n_inside=int(shuffled[0]),
        n_cells=len(cells),
        by_method=pd.Series(np.diag(crossed), index=PAIRED),
        n_each=len(cells) // len(PAIRED),
        crossed=crossed,
        shuffled=shuffled,
    )
