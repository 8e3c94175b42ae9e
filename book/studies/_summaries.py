"""What the studies of the paper's readings share: summaries of a figure over data sets."""

import pandas as pd


def ratio(top: pd.Series, bottom: pd.Series) -> pd.Series:
    """Linearise a ratio of means: these values have it as their mean, and give its error."""
    value = top.mean() / bottom.mean()
    return value + (top - value * bottom) / bottom.mean()


def summarise(
    figures: dict[tuple, pd.Series], keys: list[str], with_range: list[str]
) -> pd.DataFrame:
    """A row for each figure: its mean over data sets, and for some the middle 95%.

    A figure's key holds the values of ``keys``, and then its name.
    """
    values = pd.DataFrame(figures).T
    table = values.quantile([0.025, 0.5, 0.975], axis=1).T
    table.columns = ends = ["low", "median", "high"]
    table = table.assign(
        mean=values.mean(axis=1),
        mean_mcse=values.sem(axis=1),
        n_replicates=values.count(axis=1),
    )
    table = table.rename_axis([*keys, "column"]).reset_index()
    table.loc[~table["column"].isin(with_range), ends] = float("nan")
    return table
