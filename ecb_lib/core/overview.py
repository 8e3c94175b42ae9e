"""How a HybridTrial shows itself: all that a user should check against their own records."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ecb_lib.core.common import counted
from ecb_lib.core.display import number

if TYPE_CHECKING:
    from ecb_lib.core.trial import HybridTrial

_MEANS = {"binary": "Risk", "survival": "Restricted mean", "continuous": "Mean outcome"}


def as_text(data: HybridTrial) -> str:
    parts = [f"{data.n_treated} treated, {data.n_controls} controls, {data.n_external} external"]
    parts.append(counted(len(data.covariates), "covariate"))
    if data.trial_covariates:
        parts.append(f"{len(data.trial_covariates)} more in the trial alone")
    parts.append(_outcome(data))
    if data.notes:
        parts.append(counted(len(data.notes), "note"))
    lines = [f"HybridTrial({', '.join(parts)})"]
    if "Events" in (groups := _groups(data)):
        counts = "{} treated, {} control, {} external".format(*groups["Events"])
        lines.append(f"Events: {counts}{'' if data.horizon is None else ', by the horizon'}.")
    if len(columns := _columns(data)):
        lines.append(columns.to_string())
    return "\n".join([*lines, *data._losses()])


def as_html(data: HybridTrial) -> str:
    events = {} if data.horizon is None else {"Events": "Events by the horizon"}
    tables = [t for t in (_groups(data).rename(columns=events), _columns(data)) if len(t)]
    notes = "".join(f"<li>{escape(note)}</li>" for note in (*data.notes, *data._losses()))
    names = [*data.covariates, *(f"{name} (trial alone)" for name in data.trial_covariates)]
    # The classes stop MathJax from reading a pair of dollar signs in a name as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>Hybrid trial</b>, {_outcome(data)}</p>'
        f"{''.join(table.to_html(border=0) for table in tables)}"
        f"<p>Covariates: {escape(', '.join(names)) or 'none'}</p>"
        f"{f'<ul>{notes}</ul>' if notes else ''}</div>"
    )


def _outcome(data: HybridTrial) -> str:
    limit = "" if data.horizon is None else f" to time {data.horizon:g}"
    return f"{data.outcome_type} outcome{limit}"


def _groups(data: HybridTrial) -> pd.DataFrame:
    """Count the patients and the events, by any horizon, in each arm and the external table."""
    group = np.append(~data.treated, np.full(data.n_external, 2))
    y, n = np.append(data.trial_y, data.external_y), np.bincount(group)
    table = pd.DataFrame({"Patients": n}, ["Trial, treated", "Trial, control", "External controls"])
    times = [origin.follow_up for origin in data._origin if origin.follow_up]
    if data.outcome_type != "continuous":
        events = [source.event & (source.time <= times[0].horizon) for source in times]
        table["Events"] = np.bincount(group, np.concatenate(events) if times else y).astype(int)
    se = data.trial_y.std() / np.sqrt(n[:2].min())
    means = [number(mean, se) for mean in np.bincount(group, y) / n]
    return table.assign(**{_MEANS[data.outcome_type]: means})


def _columns(data: HybridTrial) -> pd.DataFrame:
    columns = data._origin[0].columns
    return pd.DataFrame(
        [(c.kind, c.in_trial, "" if c.in_external is None else c.in_external) for c in columns],
        index=[column.name for column in columns],
        columns=["read as", "missing, trial", "missing, external"],
    )
