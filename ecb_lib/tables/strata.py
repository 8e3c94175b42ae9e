"""The groups within which a trial was randomized."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ecb_lib.core.arrays import as_strata
from ecb_lib.core.common import DataError, Ints
from ecb_lib.core.trial import HybridTrial
from ecb_lib.tables.kinds import Column
from ecb_lib.tables.labels import has_columns
from ecb_lib.tables.notes import Notes


def stratum_labels(columns: list[Column]) -> NDArray[Any]:
    """Return a label for each combination of the stratifying columns, or NaN if it is missing."""
    labelled = [
        np.array([*labels, np.nan], dtype=object)[np.nan_to_num(codes, nan=-1).astype(int)]
        for codes, labels in map(Column.levels, columns)
    ]
    if len(columns) == 1:
        return labelled[0]
    return np.array([" / ".join(map(str, row)) for row in zip(*labelled, strict=True)])


def stratum_codes(data: HybridTrial, strata: Hashable | ArrayLike) -> Ints:
    """Number the strata of the trial's patients, given a column name or a label for each."""
    table, index = data._origin[0].table, data.trial_index
    if table is not None and isinstance(strata, pd.Series) and strata.index.names != index.names:
        index = table.index  # the patients are labelled by their identifiers, and strata is not
    if isinstance(strata, pd.Series) and not strata.index.equals(index):
        if not strata.index.is_unique or not index.isin(strata.index).all():
            raise DataError("The index of strata does not match the trial's. Give a column name.")
        strata = strata.loc[index]
    labels = trial_column(data, strata) if np.isscalar(strata) else strata
    return pd.factorize(as_strata(labels, data.treated))[0]


def trial_column(data: HybridTrial, name: Hashable) -> NDArray[Any]:
    """Return any column of the user's trial table, for the rows kept."""
    table = data._origin[0].table
    if table is not None and (name not in data.covariates or has_columns(table, [name], "trial")):
        return stratum_labels([Column.of({"trial": table}, name, Notes())])
    if name in data.covariates:
        return data.trial_x[:, data.covariates.index(name)]
    raise DataError(
        f"{name!r} is not one of the covariates {list(data.covariates)}. To use another "
        "column, build the data with HybridTrial.from_frames."
    )
