"""The patients of each arm and each source, as a report tabulates them."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

import ecb_lib as ecb
from ecb_lib.core.display import number
from ecb_lib.tables.kinds import Column
from ecb_lib.tables.notes import Notes
from own_trial.sources import Sources, is_short

_MOST_STRATA = 12  # more would swamp the table


class Groups:
    """The analysed patients: the treated, the controls, and then each source's."""

    def __init__(
        self,
        data: ecb.HybridTrial,
        tables: Mapping[str, pd.DataFrame],
        sources: Sources,
    ) -> None:
        self.data, self.sources = data, list(sources.values())
        self.names = ["Trial, treated", "Trial, control", *sources]
        self.sizes = [data.n_treated, data.n_controls]
        self.sizes += [source.n_external for source in self.sources]
        self.dropped = [*data._origin[0].loss[:2]]
        self.tables = {"trial": data._origin[0].table}
        for name, source in sources.items():
            self.tables[f"source {name}"] = tables[name].iloc[
                source._origin[1].rows
            ]
            self.dropped.append(len(tables[name]) - source.n_external)
        external = np.repeat(np.arange(2, len(self.sizes)), self.sizes[2:])
        self.group = np.append(~data.treated, external)

    def column(self, name: Hashable, shared: bool = False) -> Column:
        """A column as the library reads it, before anything is imputed."""
        tables = self.tables if shared else {"trial": self.tables["trial"]}
        return Column.of(tables, name, Notes())

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """The values of each group that has any."""
        group = self.group[: len(values)]
        return [values[group == g] for g in np.unique(group)]

    def frame(self, rows: list[list]) -> pd.DataFrame:
        cells = [[*map(str, row[1:]), *[""] * len(self.names)] for row in rows]
        cells = [row[: len(self.names)] for row in cells]
        return pd.DataFrame(cells, [row[0] for row in rows], self.names)

    def baseline(self, outcomes: list[Hashable]) -> pd.DataFrame:
        """The covariates and the strata."""
        rows = [["Patients analysed", *self.sizes]]
        if any(self.dropped):
            rows.append(["Dropped for missing values", *self.dropped])
        for name, kind, _, in_external in self.data._origin[0].columns:
            if kind == "arm" or name in map(str, outcomes):
                continue
            column = self.column(name, shared=in_external is not None)
            if kind.startswith("quantity") and len(column.labels) > 2:
                rows.append([f"{name}, mean (SD)", *self._means(column.keys)])
            elif (
                not kind.startswith("strata") or len(column.labels) <= _MOST_STRATA
            ):
                codes, levels = column.levels()
                known = [part[~np.isnan(part)] for part in self.split(codes)]
                for code, level in enumerate(levels):
                    counts = (_count(part == code) for part in known)
                    rows.append([f"{name}: {level}, n (%)", *counts])
            if column.missing.any():
                counts = map(_count, self.split(column.missing))
                rows.append([f"{name}: missing, n (%)", *counts])
        return self.frame(rows)

    def outcomes(self) -> pd.DataFrame:
        """The outcomes as observed, with no adjustment."""
        data = self.data
        y = np.concatenate(
            [data.trial_y, *(one.external_y for one in self.sources)]
        )
        if data.outcome_type == "binary":
            rows = [["Events, n (%)", *map(_count, self.split(y))]]
        elif data.outcome_type == "continuous":
            rows = [["Mean (SD)", *self._means(y)]]
        else:
            origins = [data._origin[0], *(one._origin[1] for one in self.sources)]
            time = np.concatenate([origin.follow_up.time for origin in origins])
            event = np.concatenate([origin.follow_up.event for origin in origins])
            events, censored = (
                event & (time <= data.horizon),
                ~event & (time < data.horizon),
            )
            se = data.trial_y.std() / np.sqrt(min(self.sizes[:2]))
            means = [number(part.mean(), se) for part in self.split(y)]
            for place, source in enumerate(self.sources, 2):
                if is_short(source):
                    means[place] = "not estimable"
            rows = [
                ["Events by the horizon, n (%)", *map(_count, self.split(events))],
                ["Censored before it, n (%)", *map(_count, self.split(censored))],
                ["Restricted mean", *means],
            ]
        return self.frame([["Patients analysed", *self.sizes], *rows])

    def _means(self, values: np.ndarray | pd.Series) -> list[str]:
        values = np.asarray(values, dtype=float)
        sd, parts = np.nanstd(values), map(pd.Series, self.split(values))
        return [f"{number(p.mean(), sd)} ({number(p.std(), sd)})" for p in parts]


def _count(flags: np.ndarray) -> str:
    return f"{flags.sum():.0f} ({100 * flags.mean():.1f})" if len(flags) else ""
