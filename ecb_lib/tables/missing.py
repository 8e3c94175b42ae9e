"""Refuse, drop or keep the rows of a user's tables that have missing values."""

from collections.abc import Mapping

import numpy as np

from ecb_lib.core.common import Bools, DataError, listing
from ecb_lib.core.trial import Missing
from ecb_lib.tables.kinds import Column
from ecb_lib.tables.notes import Notes

_REMEDY = (
    'Fill them in, or say what to do with missing=: "drop" their rows, "impute" covariates, or '
    '{"outcome": "drop", "covariates": "impute"}. Only covariates are imputed.'
)


def policies(missing: Missing) -> dict[str, str]:
    """Return what to do about a missing outcome, and about a missing covariate."""
    if isinstance(missing, Mapping):
        chosen = {"outcome": "raise", "covariates": "raise", **missing}
    else:
        chosen = {"outcome": "raise" if missing == "impute" else missing, "covariates": missing}
    if len(chosen) > 2 or any(one not in ("raise", "drop", "impute") for one in chosen.values()):
        raise ValueError(
            'missing must be "raise", "drop" or "impute", or a dict that gives one of these for '
            f'"outcome" and for "covariates"; got {missing!r}.'
        )
    if chosen["outcome"] == "impute":
        raise DataError('An outcome is never imputed. For "outcome", give "raise" or "drop".')
    return chosen


def complete_rows(
    columns: dict[str, list[Column]], policy: dict[str, str], keep: Bools, notes: Notes
) -> Bools:
    """Narrow ``keep`` to the rows that are analysed. ``columns`` are listed by their role.

    Rows are dropped first, so a value that is missing from one of them is no cause for refusal.
    """
    n_trial = len(notes.indexes["trial"])
    for action in "drop", "raise":
        chosen = [column for role in columns if policy[role] == action for column in columns[role]]
        gaps: dict[object, Bools] = {}
        for column in chosen:  # one that only the trial has is shorter
            gap = keep & np.pad(column.missing, (0, len(keep) - len(column.cells)))
            gaps[column.name] = gaps.get(column.name, gap) | gap
        if not (incomplete := np.any(list(gaps.values()), axis=0)).any():
            continue
        summary = _summary(gaps, keep, notes)
        hints = "".join(dict.fromkeys(missing_hint(column) for column in chosen))
        keep = keep & ~incomplete
        if action == "raise":
            raise DataError(f"Values are missing in {summary}.{hints} {_REMEDY}")
        if not (keep[:n_trial].any() and keep[n_trial:].any()):
            raise DataError(
                f"Values are missing in {summary}.{hints} Dropping them would empty a table: leave "
                "out the column that it lacks, or list it in trial_covariates=."
            )
        notes.warn(f"Dropped for missing values: {summary}.{hints}")
    return keep


def missing_hint(column: Column) -> str:
    """Say what else a column's missing values may mean, in a sentence that follows another."""
    if not column.missing.any():
        return ""
    if column.keys.nunique() == 1:
        return (
            f" {column.name!r} is either {column} or blank. If a blank means "
            'no event, or "no", give it a label of its own in the table.'
        )
    if column.keys.dtype == "category" and all(len(str(key)) <= 4 for key in column.labels):
        return (
            f" In {column.name!r}, any 'NA' counts as missing. If it is a label, keep it with "
            f"read_table(..., missing_values={{{column.name!r}: []}}), or astype('category')."
        )
    return ""


def _summary(gaps: dict[object, Bools], keep: Bools, notes: Notes) -> str:
    n_trial, found = len(notes.indexes["trial"]), []
    for source, rows in ("trial", slice(n_trial)), ("external", slice(n_trial, None)):
        if (lost := np.any([gap[rows] for gap in gaps.values()], axis=0)).any():
            counts = {name: gap[rows].sum() for name, gap in gaps.items()}
            where = ", ".join(f"{name!r}: {count}" for name, count in counts.items() if count)
            found.append(
                f"{lost.sum()} of the {source} table's {keep[rows].sum()} rows "
                f"({where}; at rows {listing(notes.indexes[source][lost], 5)})"
            )
    return " and ".join(found)
