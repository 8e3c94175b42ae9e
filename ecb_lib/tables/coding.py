"""Turn the arms and the covariates into numbers."""

import re
from collections import Counter
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from ecb_lib.core.arrays import MANY_LEVELS, SINGLE_ARM, check_indicators
from ecb_lib.core.common import Bools, DataError, Floats, counted, listing
from ecb_lib.tables.kinds import FEW, Column, kind_of
from ecb_lib.tables.labels import label_key
from ecb_lib.tables.missing import missing_hint
from ecb_lib.tables.notes import Notes

CODES = "To read a file's codes and not their value labels, use read_table(..., labels=False)."
_CORRECT = "Correct them; read_table reads decimal commas and thousands separators."
_LABELS_AND_CODES = {frozenset([str]), frozenset([float])}


def has_label(column: Column, label: Any, argument: str, notes: Notes) -> Bools:
    """Mark the rows with a label, or with any of a list of labels, of which one must occur."""
    given = list(label) if isinstance(label, list | tuple | set) else [label]
    wanted, found = {label_key(one): one for one in given}, column.labels.keys()
    absent = [key for key in wanted if key not in found and key not in column.categories]
    misspelt = any(_alike(key, other) for key in absent for other in found - wanted.keys())
    if misspelt or not found & wanted.keys():
        raise DataError(f"{argument}={label!r} does not match {column.name!r}: it holds {column}.")
    if absent:
        notes.warn(
            f"No row of {column.name!r} has {listing(wanted[key] for key in absent)}, which "
            f"{argument}= names. It holds {column}: check the spelling."
        )
    return column.keys.isin(list(wanted)).to_numpy()


def _alike(first: float | str, second: float | str) -> bool:
    """Say whether one label may be a slip for the other. "Grade 4" is none for "Grade 3"."""
    a, b = str(first), str(second)
    close = sorted(a) == sorted(b) or SequenceMatcher(None, a, b).ratio() >= 0.8
    return close and re.findall(r"\d", a) == re.findall(r"\d", b)


def is_one(column: Column, remedy: str) -> Bools:
    """Mark the ones of a column that must be coded 0/1 or False/True."""
    if not column.labels.keys() <= {0.0, 1.0}:
        raise DataError(f"Column {column.name!r} holds {column}, not just 0 and 1. {remedy}")
    return column.keys.isin([1.0]).to_numpy()


def code_arms(column: Column, treated: Any, control: Any, notes: Notes) -> tuple[Bools, Bools]:
    """Mark the trial's treated rows and its controls. Other arms and missing values are neither."""
    name, n_arms, known = column.name, len(column.labels), ~column.missing
    if n_arms == 1:
        raise DataError(f"Column {name!r} holds only {column}.{missing_hint(column)} {SINGLE_ARM}")
    if n_arms > 2 and (treated is None or control is None):
        remedy = "Name the two to compare with treated= and control=."
        raise DataError(f"Column {name!r} has {n_arms} arms: {column}. {remedy}")
    notes.kinds[column.name] = "arm"
    if treated is None and control is None:
        active = is_one(column, "Name the treated arm's label with treated=.")
        return active, known & ~active
    active = known if treated is None else has_label(column, treated, "treated", notes)
    inactive = known & ~active if control is None else has_label(column, control, "control", notes)
    active = active & ~inactive if treated is None else active
    if (active & inactive).any():
        raise DataError(f"treated={treated!r} and control={control!r} name the same arm.")
    notes.add(f"In {column.name!r}, treated is {column[active]} and control is {column[inactive]}.")
    return active, inactive


def code_numbers(column: Column, remedy: str, notes: Notes) -> Floats:
    """Convert a quantity to floats, with NaN where it is missing."""
    position = column.cells.index
    if column.cells.dtype.kind != "f":
        if words := [key for key in column.labels if isinstance(key, str)]:
            text = column.keys.isin(words).to_numpy()
            correction = CODES if column.categories else _CORRECT
            raise DataError(
                f"Column {column.name!r} holds {column[text]} where numbers are needed "
                f"({text.sum()} of {len(text)} rows, first at {notes.row(position[text][0])}). "
                f"{correction} {remedy}"
            )
        if any(isinstance(cell, str) for cell in column.counts):
            notes.add(f"Column {column.name!r} holds numbers stored as text, read as numbers.")
    values = column.keys.to_numpy(dtype=float)
    if np.isinf(values).any():
        raise DataError(
            f"Column {column.name!r} has infinite values, first at "
            f"{notes.row(position[np.isinf(values)][0])}. Correct them, or mark them as missing."
        )
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    notes.kinds[column.name] = f"quantity, {low:.5g} to {high:.5g}"
    return values


def code_covariate(column: Column, notes: Notes) -> dict[str, Floats]:
    """Code one covariate alike in both sources, and impute what is missing."""
    name, inside = column.name, column.in_trial
    if kind_of(column, notes) == "quantity":
        remedy = f"If they are categories, say so with kinds={{{name!r}: 'category'}}."
        return {str(name): _impute(column, code_numbers(column, remedy, notes), None, notes)}
    codes, labels = column.levels()
    levels = [f"{label:.15g}" if isinstance(label, float) else str(label) for label in labels]
    _check_levels(column, notes)
    level = _impute(column, codes, levels, notes).astype(int)
    trial, external = (np.bincount(level, r, len(levels)) for r in (inside, ~inside))
    reference = int(trial.argmax())
    notes.kinds[name] = f"category, {counted(len(levels), 'level')}"
    notes.add(
        f"Covariate {name!r} is coded as indicators of its levels {listing(levels)}, "
        f"with {levels[reference]!r} as the reference."
    )
    for source, own, other in (("trial", trial, external), ("external", external, trial)):
        if external.any() and (alone := [levels[j] for j in np.flatnonzero(other == 0)]):
            notes.warn(
                f"The sources do not overlap on {name!r}: only the {source} table has "
                f"{listing(alone)} ({own[other == 0].sum():.0f} of its {own.sum():.0f} rows). "
                "Check the spelling, merge levels, or leave out these rows or this covariate."
            )
    return {f"{name}={text}": 1.0 * (level == j) for j, text in enumerate(levels) if j != reference}


def _check_levels(column: Column, notes: Notes) -> None:
    name, n_levels, (trial, external) = column.name, len(column.labels), column.sources
    if column.seldom_repeats:
        raise DataError(
            f"Covariate {name!r} has {n_levels} levels in {len(column.cells)} rows, like an "
            "identifier or a measurement. Leave it out, group its levels or make it numeric."
        )
    remedy = "Group its levels, or leave it out."
    check_indicators(f"Covariate {name!r}", n_levels, len(column.cells), remedy)
    if n_levels > MANY_LEVELS:
        notes.warn(f"Covariate {name!r} has {n_levels:,} levels, so a fit will be slow. {remedy}")
    if {frozenset(map(type, source.labels)) for source in (trial, external)} == _LABELS_AND_CODES:
        raise DataError(
            f"Covariate {name!r} holds {trial} in the trial but {external} in the external table. "
            f"Recode one to match the other. {CODES}"
        )
    if (n_numbers := sum(isinstance(key, float) for key in column.labels)) > FEW:
        notes.add(
            f"Covariate {name!r} is categorical, with {n_numbers} numbers among its levels. If it "
            f"is a measurement, say so with kinds={{{name!r}: 'quantity'}}.",
            warn=label_key(name) not in notes.declared,
        )
    if merged := _by_case(column):
        # Within one table, letter case may carry meaning, as in the genotypes AA, Aa and aa.
        notes.add(
            f"In {name!r}, labels that differ only in letter case are one level: "
            f"{listing(merged)}. Rename them if they are different.",
            warn=bool(_by_case(trial) or _by_case(external)),
        )


def _by_case(column: Column) -> list[str]:
    copies = Counter(map(label_key, column.counts))
    return [c for c in column.counts if isinstance(key := label_key(c), str) and copies[key] > 1]


def _impute(column: Column, values: Floats, levels: list[str] | None, notes: Notes) -> Floats:
    """Fill each source from itself, so that the trial's own analysis owes nothing to the other."""
    for source, rows in (("trial", column.in_trial), ("external", ~column.in_trial)):
        if not (gaps := rows & column.missing).any():
            continue
        if not len(known := values[rows & ~gaps]):
            raise DataError(
                f"Covariate {column.name!r} has no value in the {source} table. Leave it out, "
                "or list one that only the trial has in trial_covariates=."
            )
        fill = np.median(known) if levels is None else np.bincount(known.astype(int)).argmax()
        what = f"median, {fill:g}" if levels is None else f"commonest level, {levels[int(fill)]!r}"
        notes.warn(
            f"Imputed {column.name!r} in {gaps.sum()} of the {source} table's {rows.sum()} rows "
            f"with that table's {what}.{missing_hint(column)}"
        )
        values = np.where(gaps, fill, values)
    return values
