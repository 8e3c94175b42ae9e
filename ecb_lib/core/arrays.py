"""The cheap checks that every HybridTrial passes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ecb_lib.core.common import Bools, DataError, Floats, counted

SINGLE_ARM = (
    "These methods need randomized treated patients and controls, so they cannot analyse a "
    "single-arm trial: it has nothing to hold the external controls against."
)
MANY_LEVELS = 1000  # a fit takes seconds with so many indicators, and its time grows as their cube
_MOST_BYTES = 2e9  # as for a file


def as_floats(name: str, values: Any, ndim: int) -> Floats:
    """Copy to a read-only array of finite floats. A vector stands for a one-column matrix."""
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = np.array(array, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{name} must be an array of numbers ({error}). "
            "HybridTrial.from_frames codes text and handles missing values."
        ) from None
    if ndim == 2 and array.ndim == 1:
        array = array[:, None]
    if array.ndim != ndim:
        wanted = "one value" if ndim == 1 else "one row"
        raise DataError(f"{name} must have {wanted} for each patient; its shape is {array.shape}.")
    if not np.isfinite(array).all():
        rows = np.unique(np.nonzero(~np.isfinite(array))[0])
        raise DataError(
            f"{name} has missing or infinite values in {len(rows)} of {len(array)} rows, first at "
            f"position {rows[0]}. Correct them, or use HybridTrial.from_frames with missing=."
        )
    array.flags.writeable = False
    return array


def as_flags(name: str, values: Any) -> Bools:
    """Copy 0/1 or True/False to a read-only Boolean vector."""
    numbers = as_floats(name, values, 1)
    flags = numbers == 1
    if not (flags == numbers).all():
        raise DataError(
            f"{name} must hold only 0 and 1, or False and True; it holds "
            f"{numbers[flags != numbers][0]:g}. HybridTrial.from_frames accepts other labels."
        )
    flags.flags.writeable = False
    return flags


def check_lengths(**arrays: Any) -> None:
    """Require the same number of rows in each named array."""
    if len({len(array) for array in arrays.values()}) > 1:
        found = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise DataError(f"There must be one row for each patient, but {found}.")


def check_groups(treated: Bools, n_external: int) -> None:
    """Require two patients in each arm and one external control."""
    n_treated = int(np.count_nonzero(treated))
    if min(n_treated, len(treated) - n_treated) < 2:
        message = (
            f"Each arm of the trial needs 2 patients or more; there are {n_treated} treated and "
            f"{counted(len(treated) - n_treated, 'control')}. Check how the treatment is coded."
        )
        raise DataError(f"{message} {SINGLE_ARM}" if n_treated in (0, len(treated)) else message)
    if n_external == 0:
        raise DataError("The external table is empty: at least 1 external control is needed.")


def as_strata(values: Any, treated: Bools) -> NDArray[Any]:
    """Copy one label for each trial patient. Some stratum must hold both arms."""
    labels = np.array(values, dtype=object)
    if labels.shape != treated.shape:
        raise DataError(
            f"strata must be one label for each of the {len(treated)} trial patients; got shape "
            f"{labels.shape}. Join several factors into one column."
        )
    codes = pd.factorize(labels)[0]
    if (codes < 0).any():
        raise DataError(f"strata is missing for {counted((codes < 0).sum(), 'trial patient')}.")
    if not np.isin(codes[treated], codes[~treated]).any():
        raise DataError(
            "All the strata hold one arm only, and a comparison needs one with both arms. Check "
            "strata, which names the groups within which patients were randomized."
        )
    labels.flags.writeable = False
    return labels


def check_indicators(what: str, n_levels: int, n_rows: int, remedy: str) -> None:
    """Refuse a category with very many levels if its indicators would exhaust the memory."""
    if n_levels > MANY_LEVELS and (size := 8 * n_levels * n_rows) > _MOST_BYTES:
        raise DataError(
            f"{what} has {n_levels:,} levels in {n_rows:,} rows. Their indicators would take "
            f"{size / 1e9:.1f} GB, and a fit several times that. {remedy}"
        )


def column_names(argument: str, given: Any, default: list[Any]) -> tuple[str, ...]:
    """Require a different name for each column, or take the ``default`` ones."""
    if given is None or len(given) == 0:
        given = default
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if not len(default) == len(names) == len(set(names)):
        raise DataError(
            f"{argument} must be {len(default)} different names, one a column; got {names}."
        )
    return names
