"""Whether the settings agree with each other, and whether the data are the example's."""

from collections.abc import Mapping
from hashlib import sha256

import numpy as np

import ecb_lib as ecb


def check_settings(
    method: ecb.Method, bound: float | None, files: object, options: Mapping
) -> None:
    """Refuse settings that would be ignored, or would put two bounds in one report."""
    if not isinstance(files, Mapping) or not files:
        raise ValueError(
            'EXTERNAL_FILES must name each source: {"Registry": "registry.csv"}.'
        )
    if unknown := [name for name in options if name not in files]:
        raise ValueError(
            f"EXTERNAL_OPTIONS has {unknown}, but the sources are {list(files)}. "
            'Give the options by source: {"Registry": {"sheet": "Data"}}.'
        )
    if getattr(method, "bound", None) not in (None, bound):
        raise ValueError(
            f"METHOD has the bound {method.bound}, but BOUND is {bound}. Set BOUND, "
            "and write METHOD = ecb.PrognosticBorrowing(bound=BOUND)."
        )


def fingerprint(data: ecb.HybridTrial) -> str:
    """A digest of all that is analysed, which any other patients or columns change."""
    numbers = data.trial_x, data.treated, data.trial_y
    numbers += data.external_x, data.external_y
    parts = [np.round(1.0 * part, 6).tolist() for part in numbers]
    parts += [
        data.covariates,
        data.trial_covariates,
        data._stratum_codes().tolist(),
    ]
    return sha256(repr(parts).encode()).hexdigest()[:12]
