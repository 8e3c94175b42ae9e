"""Fit each method, and find its sampling error: from resamples of the whole fit, or a formula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ecb_lib.core.arm_means import ArmMeans
from ecb_lib.core.common import DataError, Floats, check_count, warn
from ecb_lib.core.fit import Estimate, Fit
from ecb_lib.core.method import Method
from ecb_lib.core.sample import Sample
from ecb_lib.inference.repeat import SERIAL, Methods, Refits, named, refit

_MOST_FAILED = 0.2
_OUTLYING = 10  # in SDs, as judged from the middle 80% of the resamples


@dataclass(frozen=True)
class Uncertainty:
    """A method's means with their sampling error: its ``own``, and from the trial ``alone``."""

    method: Method
    own: ArmMeans
    alone: ArmMeans
    refits: Refits
    warnings: list[str]

    @classmethod
    def of(cls, sample: Sample, method: Method, estimate: Estimate, refits: Refits) -> Uncertainty:
        """Make both from any resamples, or say why there can be no interval."""
        if refits.n_failed > _MOST_FAILED * len(refits.means):
            raise DataError(
                f"{method._name}: {refits.n_failed} of {len(refits.means)} resamples failed, "
                f"too many for an interval. The commonest reason: {next(iter(refits.failures))}"
            )
        (resamples, n_capped), messages = _winsorised(refits.means), []
        if n_capped:
            messages.append(
                f"{n_capped} of {len(refits.means)} resamples gave wild estimates, which were "
                f"capped at {_OUTLYING} SDs from the rest. The outcome model is unstable on these "
                "data, which widens the interval. Use fewer covariates, or outcome_model=Linear()."
            )
        own, alone = method._arm_means(sample, estimate, resamples)
        return cls(method, check_varies(own, sample), check_varies(alone, sample), refits, messages)


def fit_and_resample(
    sample: Sample, methods: Methods, n_resamples: int, seed: int, n_jobs: int, progress: bool
) -> dict[str, tuple[Fit, Uncertainty]]:
    """Fit and resample each method, and warn of what went wrong."""
    check_count("n_resamples", n_resamples, 2)
    by_name, label, results = named(methods), "resamples" if progress else None, {}
    fits = {name: method._fit(sample) for name, method in by_name.items()}
    every = resample(sample, list(by_name.values()), n_resamples, seed, n_jobs, label)
    for (name, (estimate, fit)), refits in zip(fits.items(), every, strict=True):
        found = Uncertainty.of(sample, by_name[name], estimate, refits)
        refits.warn(name, "resamples", "The interval rests on the others and may be too narrow.")
        warn(*(f"{name}: {message}" for message in found.warnings))
        results[name] = fit, found
    return results


def resample(
    sample: Sample,
    methods: Sequence[Method],
    n_resamples: int,
    seed: int,
    n_jobs: int = SERIAL,
    label: str | None = None,
) -> list[Refits]:
    """Refit each method to its resamples. One with a closed form has none."""
    bootstraps = [method._bootstrap(sample) for method in methods]
    plans = [(b.draw, method) for b, method in zip(bootstraps, methods, strict=True) if b]
    refits = iter(refit(plans, n_resamples, seed, n_jobs, label))
    return [next(refits) if b else Refits(np.empty((0, 4)), {}) for b in bootstraps]


def check_varies(arms: ArmMeans, sample: Sample) -> ArmMeans:
    """Refuse a standard error of zero. A score interval, for a binary outcome, does not need it."""
    rounding = 1e-6 * np.ptp(sample.y[sample.trial])
    if not arms.binary and arms.variance() <= rounding**2:
        raise DataError(
            "The arm and the covariates determine the outcome exactly, so the estimate would be "
            "the same in every resample and there is no interval. Check them. The "
            "randomization test can still test no effect, but not a margin."
        )
    return arms


def _winsorised(means: Floats) -> tuple[Floats, int]:
    """Return the resamples that did not fail, with wild ones capped, and how many were.

    A model that extrapolates can give one resample an estimate of any size, and the plain SD
    with it. The cap is so far out that a well-behaved bootstrap never meets it.
    """
    means = means[np.isfinite(means[:, 0])]
    if not len(means):
        return means, 0
    low, middle, high = np.quantile(means, [0.1, 0.5, 0.9], axis=0)
    limit = _OUTLYING * (high - low).max() / (2 * ndtri(0.9)) or np.inf
    capped = means.clip(middle - limit, middle + limit)
    return capped, int((capped != means).any(axis=1).sum())
