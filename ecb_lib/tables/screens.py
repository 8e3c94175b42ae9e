"""Signs that two tables do not belong together as they stand, or that a patient is repeated."""

import re
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainc, gammaln

from ecb_lib.core.common import Bools, DataError, Floats, Ints, listing
from ecb_lib.core.survival import FollowUp
from ecb_lib.tables.kinds import FEW, Column
from ecb_lib.tables.labels import Names, Tables, get_column, has_columns
from ecb_lib.tables.notes import Notes

_IDENTIFIER = re.compile(
    r"(u?subj(ect)?|pat(ient)?|participant)[ _.]?(id|no|number)?|(pt?|record)?_?id"
)
_STATISTIC = re.compile(
    r"((?P<plain>(grand |sub)?totals?|sum|count|mean|average|avg|median|minimum|maximum|variance|"
    r"st(an)?d(ard)?[ ._]*(dev(iation)?|err(or)?))|n|s\.?d|std|sem|min|max|iqr)\.? *([:=(].*)?",
    re.IGNORECASE,
)
_CLOSING_ROWS = 30
#: Shares of variance that no baseline variable explains. The first allows 5% of statuses to differ.
_RESTATES, _RESTATES_TIME = 0.8, 0.95
_CHANCE = np.log(1e-4)  # of a perfect fit by an unrelated column
_REMEDY = "Give each patient one row, such as their last visit or their mean."
_EACH_ROW = "each row is taken as a patient."
_ENOUGH_ROWS, _PLENTY = 10, 10_000
_MIDDLE = 0.1, 0.9
_MISSING_CODES = (-9999, -999, -99, -9, 99, 999, 9999)


def compare_sources(what: str, values: Floats, in_trial: Bools, notes: Notes) -> None:
    """Warn if a column seems to be coded otherwise in the two tables, or to hide a missing code."""
    trial, external = values[in_trial], values[~in_trial]
    own, other = _few_values(trial), _few_values(external)
    enough = min(len(trial), len(external)) >= _ENOUGH_ROWS
    units = f"{what} may be in other units or codes in the external table: "
    alike = "Check that both tables measure it alike."
    if len(own) == len(other) == 2 and enough and own != other:
        notes.warn(
            f"{units}it holds {own[0]:g} and {own[1]:g} in the trial, but {other[0]:g} and "
            f"{other[1]:g} in the external table. {alike}"
        )
    elif min(len(own), len(other)) > 2:
        # A different population moves the size or the spread; other units move both.
        size, outside = (np.median(np.abs(_thinned(x[x != 0]))) for x in (trial, external))
        ratios, limit = (outside / size, external.std() / trial.std()), 5 if enough else 50
        (low, high), (least, most) = (np.quantile(_thinned(x), _MIDDLE) for x in (trial, external))
        if min(ratios) > limit or max(ratios) < 1 / limit:
            notes.warn(
                f"{units}a typical value is {size:.4g} in the trial and {outside:.4g} outside it. "
                f"{alike}"
            )
        elif enough and (high < least or most < low):
            notes.warn(
                f"{what} hardly overlaps between the sources: the middle 80% of its values span "
                f"{low:.4g} to {high:.4g} in the trial and {least:.4g} to {most:.4g} outside it. "
                "The usual cause is another population, so apply the trial's eligibility criteria "
                f"to the external table. {alike}"
            )
    for end in values.min(), values.max():  # such as -99, further from the rest than they span
        rest = values[values != end] if end in _MISSING_CODES else values[:0]
        if len(rest) and np.abs(rest - end).min() > np.ptp(rest) > 0:
            notes.warn(
                f"{what} holds {end:g}, far from its other values. If that code means missing, "
                "replace it with NaN, or list it in read_table's missing_values=."
            )


def _few_values(values: Floats) -> list[float]:
    """Return the smallest and the largest value, and one between if there is any."""
    low, high = values.min(), values.max()
    return sorted({low, high, values[((low < values) & (values < high)).argmax()]})


def _thinned(values: Floats) -> Floats:
    """Return rows enough for a quantile."""
    many = len(values) > _PLENTY
    return values[np.random.default_rng(0).integers(len(values), size=_PLENTY)] if many else values


def check_closing_rows(table: pd.DataFrame, what: str, warn: Callable[[str], None]) -> None:
    """Look for rows of statistics under the patients. Three statistics are refused.

    They are known by labels that no earlier row has. One such as "SD" or "Max" may also be a
    response or a name, so by itself it counts only under identifiers with digits.
    """
    start = len(table) - min(_CLOSING_ROWS, len(table) // 2)
    for column in table.index.to_flat_index(), *(c.array for _, c in table.items()):
        cells = [str(cell).strip() for cell in column[start:]] if column.dtype.kind == "O" else []
        named = {c: m for c in cells if (m := _STATISTIC.fullmatch(c))}
        closing = named.keys() & cells[-3:] and max(map(cells.count, named)) <= 3  # once an arm
        if closing and not pd.Index(column[:start]).isin(list(named)).any():
            text = f"{what} ends in rows labelled {listing(named)}, like summary statistics."
            if len(named) >= 3:
                raise DataError(f"{text} Delete them.")
            numbered = any(map(str.isdigit, str(column[start - 1])))
            if len(named) == 2 or numbered or any(match["plain"] for match in named.values()):
                warn(f"{text} They are read as patients: delete any that is not one.")


def check_baseline(columns: list[Column], y: Floats, times: FollowUp | None, notes: Notes) -> None:
    """Look for covariates or strata that restate the trial's binary outcome, status or time.

    A continuous outcome may well follow its baseline value closely, so it is not checked.
    """
    everyone = np.ones(len(y), dtype=bool)
    targets: list[Any] = [("the outcome", y, everyone)] if np.isin(y, [0, 1]).all() else []
    if times:
        early = times.event & (times.time <= times.horizon)
        statuses = [("the status", status, everyone) for status in (times.event, early)]
        targets = [*statuses, ("the time of the event", times.time, early)]
    trial = (column[column.in_trial] for column in columns if targets)
    seen = {c.name: c.keys.to_numpy() if c.keys.dtype.kind == "f" else c.levels()[0] for c in trial}
    for (name, values), (what, target, rows) in product(seen.items(), targets):
        share = _explained(values[rows], target[rows])
        text = (
            f"In the trial, {name!r} restates {what}. Adjusting for it takes away the "
            "effect of treatment: leave it out, and use only what was known at randomization."
        )
        if what == "the status" and np.isclose(share, 1):
            raise DataError(text)
        if share > (_RESTATES if rows is everyone else _RESTATES_TIME):
            notes.warn(text)


def _explained(values: Floats, target: Floats) -> float:
    """Return the share of the variance in the ranks of ``target`` that ``values`` explain.

    Few values are taken as groups, and many as a line in their ranks. The share is 0 if the
    patients are so few that a perfect fit could be chance.
    """
    level, sizes = np.unique(values, return_inverse=True, return_counts=True)[1:]
    rank, ties = np.unique(target, return_inverse=True, return_counts=True)[1:]
    grouped = len(sizes) <= max(FEW, len(rank) / 10)
    log_orders = gammaln(len(rank) + 1) - gammaln(ties + 1).sum()
    if len(ties) < 2 or (len(sizes) if grouped else 2) * np.log(len(ties)) - log_orders > _CHANCE:
        return 0
    if grouped:
        return float((np.bincount(level, rank) / sizes)[level].var() / rank.var())
    return float(np.corrcoef(level, rank)[0, 1] ** 2)


def identify(tables: Tables, names: Names, notes: Notes) -> dict[str, pd.Index]:
    """Return the patients' identifiers in each table that has them. The trial's must."""
    found = {}
    for source, table in tables.items():
        if names and (source == "trial" or has_columns(table, names)):
            found[source] = _unique_index(table, names, source)
        elif names:
            notes.add(f"The {source} table has no {listing(names)}; {_EACH_ROW}")
        elif table.index.has_duplicates:
            notes.add(f"The {source} table's index has repeats; {_EACH_ROW}")
    return found


def _unique_index(table: pd.DataFrame, names: Names, source: str) -> pd.Index:
    """Return the patients' identifiers, refusing any that is missing or repeated."""
    columns = [get_column(table, name, source) for name in names]
    keys = _identifier_keys(table, names, source)
    if (blank := keys.isna().to_numpy()).any():
        raise DataError(
            f"The patient's {listing(names)} is missing at rows {listing(table.index[blank], 5)} "
            f"of the {source} table. Fill it in, or remove these rows."
        )
    index = pd.MultiIndex.from_arrays(columns) if len(names) > 1 else pd.Index(columns[0])
    if (again := keys.duplicated().to_numpy()).any():
        raise DataError(
            f"The {source} table has several rows for one patient: {listing(names)} repeats for "
            f"{listing(index[again].unique())}. Intervals would be too narrow. {_REMEDY} If "
            'numbering starts again at each site, give both columns: patient=["site", "id"].'
        )
    return index


def check_patients(
    tables: Tables, y: list[Column], x: list[Column], treated: Bools, names: Names, notes: Notes
) -> None:
    """Warn of repeated patients. They are compared as given, since imputed values differ."""
    n, keys = len(treated), (column.keys for column in [*y, *x])
    given: list[Any] = [(k if k.dtype.kind == "f" else k.cat.codes).to_numpy() for k in keys]
    for source, rows, arm in ("trial", slice(n), treated), ("external", slice(n, None), None):
        if not has_columns(tables[source], names):
            columns = [column[rows] for column in given]
            if how := _repeats(tables[source], columns[len(y) :], columns[: len(y)], arm):
                notes.warn(
                    f"The {source} table may have several rows for one patient: {how}, more than "
                    f"chance explains. Intervals would be too narrow. {_REMEDY} Name the "
                    "identifier with patient=, and it is checked instead."
                )
    _check_identifiers(tables, names, [c for c in given if c.dtype.kind == "f"], notes)
    if (twice := shared_patients(given, np.arange(len(given[0])) < n)[n:]).any():
        notes.warn(
            f"The same patients may be in both tables: {twice.sum()} of the {len(twice)} external "
            f"rows ({listing(tables['external'].index[twice], 5)}) equal a trial row in the "
            "outcome and every covariate. Remove the trial's patients from the external table."
        )


def _check_identifiers(tables: Tables, names: Names, values: list[Floats], notes: Notes) -> None:
    """Warn of identifiers that both tables hold: those named, or else a column such as USUBJID."""
    trial, external = tables.values()
    named, names = bool(names), names or [*trial.columns[_likely_identifiers(trial)[:1]]]
    if not has_columns(external, names):
        return
    own, other = (_identifier_keys(table, names, source) for source, table in tables.items())
    own = own.dropna().drop_duplicates()
    matched = other[other.isin(own)]
    if matched.empty:
        return
    partners = own.index[pd.Index(own).get_indexer(matched)]
    # Two tables that both count from 1 share most of their numbers, but then not their values.
    counters = all(keys.dropna().str.isdigit().all() for keys in (own, other))
    most = len(matched) >= min(len(own), len(other)) / 2
    pairs = ((column[partners], column[len(trial) + matched.index]) for column in values)
    suspect = not (counters and (most or not named)) or any(_agree(*pair) for pair in pairs)
    if suspect or named:
        shared = get_column(external, names[-1], "external").iloc[matched.index]
        notes.add(
            f"Both tables have the identifiers {listing(shared, 5)}, in {listing(names)}. If these "
            "are the same patients, remove them from the external table: they count twice, and "
            "may have been treated.",
            warn=suspect,
        )


def _likely_identifiers(table: pd.DataFrame) -> list[int]:
    return [j for j, c in enumerate(table) if _IDENTIFIER.fullmatch(str(c).strip().casefold())]


def _identifier_keys(table: pd.DataFrame, names: Names, source: str) -> pd.Series:
    """Write each row's identifiers as text that two systems would agree on. "007" is not "7"."""
    parts: list[Any] = []
    for name in names:
        text = get_column(table, name, source).reset_index(drop=True).astype("string[pyarrow]")
        parts.append(text.str.strip().str.lower().str.removesuffix(".0").replace("", None))
    return parts[0].str.cat(parts[1:], sep="/") if len(parts) > 1 else parts[0]


def _agree(first: Floats, second: Floats) -> bool:
    """Say whether two measurements of matched rows are too correlated for different people."""
    known = np.isfinite(first + second)
    if known.sum() < _ENOUGH_ROWS or min(np.ptp(first[known]), np.ptp(second[known])) == 0:
        return False
    return bool(np.corrcoef(first[known], second[known])[0, 1] > 4 / np.sqrt(known.sum() + 16))


def _repeats(table: pd.DataFrame, x: list[Floats], y: list[Floats], arm: Bools | None) -> str:
    """Say why the rows of a table seem not to be one a patient. ``x`` and ``y`` are its columns."""
    pattern = _patterns(x, len(table))
    if pattern.max() + 1 == len(table):
        return ""
    for name, column in table.iloc[:, _likely_identifiers(table)].items():
        codes = pd.factorize(column)[0]
        again = pd.Series(codes * len(table) + pattern)[codes >= 0].duplicated().sum()
        if again > pd.Series(codes[codes >= 0]).duplicated().sum() / 2:
            return f"{again} rows repeat another's {name!r} and covariates"
    if _too_precise(x, pattern) or (arm is not None and _straddling(pattern, arm) < -4):
        return f"{len(table) - pattern.max() - 1} rows repeat another's covariates"
    if _too_precise([*x, *y], whole := _patterns([pattern, *y], len(table))):
        return f"{len(table) - whole.max() - 1} rows repeat another's outcome and covariates"
    return ""


def _patterns(columns: Sequence[np.ndarray], n: int) -> Ints:
    """Number the distinct rows from 0."""
    pattern = np.zeros(n, dtype=np.int64)
    for column in columns:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        pattern, distinct = pd.factorize(pattern * len(values) + codes)
        if len(distinct) == n:
            break
    return pattern


def _straddling(pattern: Ints, side: Bools) -> float:
    """Return by how many SDs more sets of alike rows lie on both sides than in a random split."""
    size, share = np.bincount(pattern), side.mean()
    both, chance = np.bincount(pattern, side) % size > 0, 1 - share**size - (1 - share) ** size
    return float((both.sum() - chance.sum()) / np.sqrt(1 + chance @ (1 - chance)))


def _too_precise(columns: list[Floats], pattern: Ints) -> bool:
    """Say whether rows agree in values so finely measured that they hardly would by chance.

    Columns depend on one another, so only the three finest count, and with a wide margin.
    """
    _, first, copies = np.unique(pattern, return_index=True, return_counts=True)
    n, chances = len(first), {}
    for column in sorted(columns, key=lambda c: -len(np.unique(c[first[:5000]])))[:3]:
        values, slot, counts = np.unique(column[first], return_inverse=True, return_counts=True)
        # Evenly spaced neighbours are a grid, on which ties are to be expected.
        gaps = np.diff(values[np.isfinite(values)])
        grid = np.ones(len(values))
        if len(gaps) > 10:
            near = sliding_window_view(np.pad(gaps, (5, 5), "reflect"), 10)
            grid[: len(near)] = near.min(axis=1) / near.mean(axis=1)
        alike = np.sort(counts).tobytes()  # age and its square count once
        chances[alike if counts.max() > 1 else slot.tobytes()] = ((counts - 1 + grid) / n)[slot]
    expected = n**2 / 2 * np.prod([np.ones(n), *chances.values()], axis=0)[copies > 1]
    return bool((gammainc(np.arange(len(expected)) + 1, 5 * np.sort(expected)) < 1e-5).any())


def shared_patients(columns: list[Floats], in_trial: Bools) -> Bools:
    """Mark the external rows that equal a trial row, unless chance would explain it.

    Coarse data repeat by chance, so a match counts only if the row is too rare to occur twice, or
    if repeats straddle the two tables far more often than a random split would make them.
    """
    pattern = _patterns(columns, total := len(in_trial))
    copies, inside = np.bincount(pattern), np.bincount(pattern, weights=in_trial)
    matched = (inside > 0)[pattern] & ~in_trial
    if not matched.any() or _straddling(pattern, in_trial) > 4:
        return matched

    # The log chance that another patient has a row's values, were the columns independent.
    log_chance, seen = np.zeros(total), set()
    for column in columns:
        _, slot, counts = np.unique(column, return_inverse=True, return_counts=True)
        if slot.tobytes() not in seen:  # age and its square rank alike, and count once
            seen.add(slot.tobytes())
            ties = max(int(counts @ (counts - 1)), 1) / total**2
            frequency = np.where(counts <= 2, np.minimum(ties, 1 / total), (counts - 1) / total)
            log_chance += np.log(frequency)[slot]
    # They seldom are, so the row must also be far rarer than any that repeats within a table.
    repeats = ((inside > 1) | (copies - inside > 1))[pattern]
    by_count = np.log(1e-3 / (in_trial.sum() * (~in_trial).sum()))
    by_example = log_chance[repeats].min(initial=0) - np.log(100)
    return matched & (log_chance < min(by_count, by_example))
