"""From a user's tables to the arrays of a HybridTrial, with a record of what was done."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from ecb_lib.core.arrays import check_groups
from ecb_lib.core.common import Bools, DataError, Floats, counted, listing, warn
from ecb_lib.core.origin import ColumnReading, Loss, Origin
from ecb_lib.core.survival import FollowUp, check_horizon
from ecb_lib.core.trial import HybridTrial, Kind, Missing
from ecb_lib.tables import coding, outcomes, screens
from ecb_lib.tables.kinds import Column, refuse_dates
from ecb_lib.tables.labels import Names, get_column, has_columns, label_key
from ecb_lib.tables.missing import complete_rows, policies
from ecb_lib.tables.notes import Notes
from ecb_lib.tables.strata import stratum_labels

_SEVERAL = (
    "Check each external source against the trial by itself, since a stack can hide one with "
    "short follow-up or other units. Then stack them with pandas.concat, as the book's template "
    '"Your own trial" does.'
)


class Request(NamedTuple):
    """What the user said of the tables: the arguments of `HybridTrial.from_frames`."""

    outcome: Hashable
    event: Hashable | None
    treatment: Hashable
    covariates: Iterable[Hashable]
    trial_covariates: Iterable[Hashable]
    strata: Hashable | Names | None
    patient: Hashable | Names | None
    kinds: Mapping[Hashable, Kind] | None
    treated: Any
    control: Any
    event_label: Any
    missing: Missing
    horizon: float | None


def split_sources(
    table: pd.DataFrame, source: Hashable, trial: Any, treatment: Hashable
) -> tuple[pd.DataFrame, pd.DataFrame, Notes]:
    """Split one table into the trial's rows and the external ones."""
    table = _as_table(table, "combined")
    column = Column.of({"combined": table}, source, notes := Notes())
    if (unknown := column.missing).any():
        raise DataError(
            f"Column {source!r} is missing at rows {listing(table.index[unknown])}. "
            "Say which source each belongs to, or remove them."
        )
    if trial is None:
        inside = coding.is_one(column, "Name the label of the trial's rows with trial=.")
    else:
        inside = coding.has_label(column, trial, "trial", notes)
        notes.add(f"In {source!r}, the trial is {column[inside]}; external: {column[~inside]}.")
        if len(column[~inside].labels) > 1:
            notes.add("The external sources are checked and analysed as one. Check each alone too.")
    if _swapped(table[inside], table[~inside], treatment):
        raise DataError(
            f"{source!r} seems to be the wrong way round: both arms are among the rows taken as "
            f"external. If they are the trial, give trial={column[~inside]}."
        )
    return table[inside], table[~inside], notes


def build(
    kind: type[HybridTrial], trial: Any, external: Any, named: Request, notes: Notes | None = None
) -> HybridTrial:
    """Check, filter and code both tables. A column is worked on as one, the trial's rows first."""
    notes, policy, horizon = notes or Notes(), policies(named.missing), named.horizon
    if (named.event is None) != (horizon is None):
        raise DataError(
            "A survival outcome needs both event= (the status column) and horizon=. "
            "A binary outcome needs neither: name its event with event_label=."
        )
    trial, external = _as_table(trial, "trial"), _as_table(external, "external")
    tables = {"trial": trial, "external": external}
    notes.indexes = {source: table.index for source, table in tables.items()}
    if _swapped(trial, external, named.treatment):
        raise DataError("Both arms are in the external table, and not in the trial's. Swap them.")
    for source, table in tables.items():
        screens.check_closing_rows(table, f"The {source} table", notes.warn)
    identifiers = screens.identify(tables, _listed(named.patient), notes)

    # Find the columns.
    response_names = [named.outcome] if named.event is None else [named.outcome, named.event]
    shared_names, trial_names = _covariate_names(trial, external, named, response_names, notes)
    notes.declared = _declared(named.kinds, [*shared_names, *trial_names])
    arm = Column.of({"trial": trial}, named.treatment, notes)
    treated, control = _arms(arm, external, named, notes)
    responses = [Column.of(tables, name, notes) for name in response_names]
    shared = [Column.of(tables, name, notes) for name in shared_names]
    trial_only = [Column.of({"trial": trial}, name, notes) for name in trial_names]
    strata = [Column.of({"trial": trial}, name, notes) for name in _listed(named.strata)]
    for column in *responses, *shared, *trial_only:
        refuse_dates(column)
    n_missing = {
        column.name: tuple(np.bincount(~column.in_trial, column.missing).astype(int).tolist())
        for column in (arm, *strata, *responses, *shared, *trial_only)
    }

    # Choose the rows.
    eligible = np.append(treated | control | arm.missing, np.ones(len(external), dtype=bool))
    by_role = {"outcome": [*responses, arm, *strata], "covariates": [*shared, *trial_only]}
    keep = complete_rows(by_role, policy, eligible, notes)
    kept = dict(zip(tables, np.split(keep, [len(trial)]), strict=True))
    loss = Loss(*(int((who & ~kept["trial"]).sum()) for who in (treated, control, arm.missing)))
    if not keep.all():
        responses, shared, trial_only, strata = (
            [column[keep[: len(column.cells)]] for column in columns]
            for columns in (responses, shared, trial_only, strata)
        )
        tables = {source: table[kept[source]] for source, table in tables.items()}
    treated, in_trial = treated[kept["trial"]], responses[0].in_trial
    check_groups(treated, len(tables["external"]))

    # Turn them into numbers.
    notes.kinds |= {c.name: f"strata, {counted(len(c.levels()[1]), 'level')}" for c in strata}
    if horizon is None:
        y = outcomes.code_outcome(responses[0], named.event_label, notes)
    else:
        y = coding.code_numbers(responses[0], "With event=, the outcome is the time.", notes)
        events = outcomes.code_status(responses[1], named.event_label, notes)
    untreated, what = np.append(~treated, ~in_trial[~in_trial]), f"The outcome {named.outcome!r}"
    screens.compare_sources(what, y[untreated], in_trial[untreated], notes)
    covariates, x = _code_covariates(shared, len(y), notes)
    for name, values in zip(covariates, x.T, strict=True):
        screens.compare_sources(f"Covariate {name!r}", values, in_trial, notes)
    trial_covariates, trial_only_x = _code_covariates(trial_only, len(treated), notes)
    screens.check_patients(tables, responses, shared, treated, _listed(named.patient), notes)
    gaps = np.any([np.zeros(len(y), dtype=bool), *(column.missing for column in shared)], axis=0)
    inside = outside = None
    if horizon is not None:
        inside, outside = _follow_up(y, events, horizon, in_trial, treated, notes)
        y = np.append(inside.outcomes(treated), outside.outcomes())
    screens.check_baseline([*shared, *trial_only, *strata], y[in_trial], inside, notes)
    del shared, by_role  # a large registry is held twice already

    index, n = notes.indexes | identifiers, len(treated)
    rows, imputed = [np.flatnonzero(mask) for mask in kept.values()], np.flatnonzero(gaps[:n])
    readings = tuple(ColumnReading(str(c), notes.kinds[c], *gaps) for c, gaps in n_missing.items())
    origin = Origin(rows[0], tables["trial"].copy(), inside, loss, imputed, readings)
    arrays = x[:n], treated, y[:n], x[n:], y[n:]
    data = kind(
        *arrays,
        covariates=covariates,
        trial_index=index["trial"][kept["trial"]],
        external_index=index["external"][kept["external"]],
        notes=tuple(notes.sentences),
        strata=stratum_labels(strata) if strata else None,
        trial_only_x=trial_only_x if trial_only else None,
        trial_covariates=trial_covariates,
        _origin=(origin, Origin(rows[1], None, outside, imputed=np.flatnonzero(gaps[n:]))),
    )
    warn(*notes.warnings)
    return data


def _as_table(table: Any, source: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) and hasattr(table, "to_pandas"):  # polars, Arrow
        table = table.to_pandas()
    if isinstance(table, list | tuple | Mapping):
        parts = table.values() if isinstance(table, Mapping) else table
        if any(hasattr(part, "columns") for part in parts):
            raise DataError(f"Give one {source} table, not a {type(table).__name__}. {_SEVERAL}")
    if not isinstance(table, pd.DataFrame):
        raise DataError(
            f"The {source} table must be a pandas or polars DataFrame, not a "
            f"{type(table).__name__}. read_table reads one from a file; collect() a lazy one."
        )
    if len(table) == 0:
        raise DataError(f"The {source} table is empty: it has no rows.")
    return table


def _listed(names: Hashable | Names | None) -> Names:
    if isinstance(names, list | tuple):
        return list(names)
    return [] if names is None else [names]


def _swapped(trial: pd.DataFrame, external: pd.DataFrame, treatment: Hashable) -> bool:
    def both_arms(table: pd.DataFrame) -> bool:
        present = has_columns(table, [treatment])
        return present and len(Column.of({"given": table}, treatment, Notes()).labels) > 1

    return not both_arms(trial) and both_arms(external)


def _covariate_names(
    trial: pd.DataFrame, external: pd.DataFrame, named: Request, responses: Names, notes: Notes
) -> tuple[Names, Names]:
    """Return the covariates of both tables, and those of the trial alone."""
    roles = {get_column(trial, name, "trial").name: "" for name in (named.treatment, *responses)}
    if len(roles) <= len(responses):
        raise DataError(f"Treatment, outcome and event need a column each; got {listing(roles)}.")
    chosen: dict[str, Names] = {"covariates": [], "trial_covariates": []}
    for argument, names in chosen.items():
        if not isinstance(given := getattr(named, argument), Iterable):
            raise DataError(f"{argument} must be a list of columns, or []; got {given!r}.")
        for name in [given] if isinstance(given, str) else given:
            if (found := get_column(trial, name, "trial").name) not in roles:
                roles[found] = argument
                names.append(name)
            elif roles[found] == argument:
                notes.add(f"Covariate {name!r} is listed more than once, and used once.")
            elif roles[found]:
                raise DataError(f"List {name!r} in covariates or in trial_covariates, not in both.")
            else:
                raise DataError(f"{name!r} is the arm or the outcome. Remove it from {argument}.")
    for name in chosen["covariates"]:
        hint = " If only the trial measured it, list it in trial_covariates=."
        get_column(external, name, "external", hint)
    return chosen["covariates"], chosen["trial_covariates"]


def _declared(kinds: Any, covariates: Names) -> dict[float | str, Kind]:
    if not isinstance(kinds := kinds or {}, Mapping) or set(kinds.values()) - set(get_args(Kind)):
        raise ValueError(f'kinds must map covariates to "quantity" or "category"; got {kinds!r}.')
    if unknown := [name for name in kinds if label_key(name) not in map(label_key, covariates)]:
        raise DataError(f"kinds= names {listing(unknown)}, which is not among the covariates.")
    return {label_key(name): kind for name, kind in kinds.items()}


def _arms(arm: Column, external: pd.DataFrame, named: Request, notes: Notes) -> tuple[Bools, Bools]:
    """Mark the trial's treated patients and its controls; require untreated external ones."""
    treated, control = coding.code_arms(arm, named.treated, named.control, notes)
    check_groups(treated[treated | control], len(external))
    if (other := ~(treated | control | arm.missing)).any():
        rows = f"{other.sum()} of the trial table's {len(other)} rows"
        notes.add(f"Left out {rows}, in other arms: {arm[other]}.")
    if not has_columns(external, [arm.name], "external"):
        return treated, control
    outside = Column.of({"external": external}, arm.name, notes)
    blank = outside.missing
    if (wrong := ~blank & ~outside.keys.isin(list(arm[control].labels)).to_numpy()).any():
        raise DataError(
            f"External controls must be untreated, but {arm.name!r} is {outside[wrong]} in "
            f"{wrong.sum()} of the {len(wrong)} external rows ({listing(external.index[wrong], 5)}"
            "). Remove the treated rows; give any that are controls the trial's control label, "
            f"{arm[control]}."
        )
    if blank.any():
        rows = f"{blank.sum()} of the {len(blank)} external rows"
        notes.add(f"{arm.name!r} is blank in {rows}, taken as untreated.", warn=not blank.all())
    return treated, control


def _code_covariates(columns: list[Column], n: int, notes: Notes) -> tuple[tuple[str, ...], Floats]:
    coded = [pair for column in columns for pair in coding.code_covariate(column, notes).items()]
    x = np.array([values for _, values in coded]).reshape(len(coded), n).T
    return tuple(name for name, _ in coded), x


def _follow_up(
    time: Floats, event: Bools, horizon: float, in_trial: Bools, treated: Bools, notes: Notes
) -> tuple[FollowUp, FollowUp]:
    """Return the follow-up of the trial, and of the external controls, which may end sooner."""
    everyone = FollowUp.of(time, event, horizon)
    inside, outside = everyone.take(in_trial), everyone.take(~in_trial).restricted()
    check_horizon(inside, treated)
    if horizon < (usual := np.median(inside.time)) / 20:
        notes.warn(
            f"horizon={horizon:g} is far below the trial's median time, {usual:.4g}. Give the "
            "horizon in the units of the time column."
        )
    if outside.horizon < horizon:
        notes.warn(
            f"The external controls' follow-up ends at {outside.horizon:g}, before the horizon of "
            f"{horizon:g}, so their outcomes are restricted to that time. They can teach a "
            "prognostic score, but cannot be pooled with the trial's controls."
        )
    return inside, outside
