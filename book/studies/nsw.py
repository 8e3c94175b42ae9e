"""The paper's Table 5 under each plausible network and scaling.

The paper says that it standardised only the continuous covariates; the library standardises all.
It gives no size, penalty or seed. The readings below were chosen with the published table in view,
and all are reported. Each scales all the men alike; ``scaling.py`` also scales the groups apart.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import ecb_lib as ecb

SCALINGS = ["all", "continuous"]
SIZES = [(16, 200), (32, 500)]  # hidden units, epochs
PENALTIES = [0.05, 0.001, 0.0]
SEEDS = range(4)


@dataclass(frozen=True)
class Unscaled(ecb.MLP):
    """A network that is trained, and penalised, on NSW's indicators as 0 and 1."""

    def _fit_nested(self, x: np.ndarray, *others: object) -> object:
        original = ecb.datasets.nsw().trial_x
        indicator = np.isin(original, [0, 1]).all(axis=0)
        scale = np.where(indicator, original.std(axis=0), 1)
        centre = np.where(indicator, original.mean(axis=0), 0)
        networks = super()._fit_nested(x * scale + centre, *others)
        # The library predicts from standardised covariates, so the first layer takes them back.
        first = networks.layers[0]
        first[:, :, 0] += first[:, :, 1:] @ centre
        first[:, :, 1:] *= scale
        return networks


def table_5(
    scaling: str, size: tuple[int, int], decay: float, seed: int
) -> pd.DataFrame:
    """The ends of the two paths give NB, FB and FCB."""
    network = ecb.MLP if scaling == "all" else Unscaled
    model = network(hidden=size[:1], epochs=size[1], weight_decay=decay, seed=seed)
    methods, data = (
        ecb.paper_methods(outcome_model=model, step=5),
        ecb.datasets.nsw(),
    )
    aib, acib = (methods[name].fit(data) for name in ("AIB", "ACIB"))
    places = {
        "NB": (aib, 0),
        "FB": (aib, data.n_external),
        "FCB": (acib, data.n_external),
        "AIB": (aib, aib.n_borrowed),
        "ACIB": (acib, acib.n_borrowed),
    }
    settings = {
        "scaling": scaling,
        "units": size[0],
        "weight_decay": decay,
        "seed": seed,
    }
    return pd.DataFrame(
        settings
        | {"method": name, "n_borrowed": k}
        | dict(fit.path.loc[k, ["estimate", "plugin_se", "mse"]])
        for name, (fit, k) in places.items()
    )


class Readings:
    def summary(self, n_jobs: int) -> pd.DataFrame:
        readings = product(SCALINGS, SIZES, PENALTIES, SEEDS)
        return pd.concat(Parallel(n_jobs)(delayed(table_5)(*r) for r in readings))

    def replicates(self) -> pd.DataFrame:
        # Long training without a penalty magnifies rounding, which differs between processors.
        return pd.concat(table_5(s, SIZES[0], PENALTIES[0], 0) for s in SCALINGS)


STUDY = Readings()
