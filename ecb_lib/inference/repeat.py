"""Repeat fits on many data sets: seeds, workers, the progress bar and failures."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from ecb_lib.core.common import ConvergenceError, DataError, Floats, check_count, warn
from ecb_lib.core.method import Method
from ecb_lib.core.sample import Sample
from ecb_lib.models.learner import is_learner

T = TypeVar("T")
Methods = Mapping[str, Method] | Iterable[Method] | Method
#: Makes an altered copy of the data: a resample, or a re-randomisation.
Draw = Callable[[np.random.Generator], Sample]
#: As ``n_jobs``, within a task that is itself one of many: start no further workers.
SERIAL: Any = object()


def named(methods: Methods) -> dict[str, Method]:
    """Accept one method, several, or a mapping from names to methods."""
    given = methods.values() if isinstance(methods, Mapping) else methods
    listed = list(given) if isinstance(given, Iterable) else [given]
    if not listed or not all(isinstance(method, Method) for method in listed):
        raise TypeError(
            f"Expected methods such as NoBorrowing(), with parentheses; got {methods!r}."
        )
    names = list(methods) if isinstance(methods, Mapping) else [method._name for method in listed]
    if len(set(names)) < len(names):
        raise ValueError("Two methods share a name. Pass a dict from your own names to methods.")
    return dict(zip(names, listed, strict=True))


def repeat(
    task: Callable[[np.random.Generator], T], count: int, seed: int, n_jobs: int, label: str | None
) -> list[T]:
    """Run ``task`` ``count`` times through joblib, with a progress bar if there is a ``label``.

    Run ``i`` has a random stream that depends on ``seed`` and ``i`` alone, so results do not
    depend on the workers, and a longer run begins with a shorter one.
    """
    check_count("seed", seed, 0)
    if n_jobs not in (SERIAL, None) and not (isinstance(n_jobs, Integral) and n_jobs):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    rngs: Iterable[Any] = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(count))
    if label and count and not os.environ.get("TQDM_DISABLE"):  # tqdm reads that only on import
        # Text that wipes itself: a widget cannot be reopened from a saved notebook. There, too,
        # anything on stderr looks like an error.
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        stream = sys.stdout if in_notebook else sys.stderr
        # The bar counts the runs handed out, since some backends cannot return them one by one.
        rngs = tqdm(rngs, desc=label, total=count, delay=2, leave=False, file=stream)
    if n_jobs is SERIAL:
        return [task(rng) for rng in rngs]
    return list(Parallel(n_jobs=None if n_jobs == 1 else n_jobs)(map(delayed(task), rngs)))


def fit_errors(method: Method) -> tuple[type[Exception], ...]:
    """Return what one unlucky data set can raise. Anything else is a bug, and is left to surface.

    scikit-learn has no error of its own for data that it cannot fit, such as too few in a fold.
    """
    own = ConvergenceError, DataError, np.linalg.LinAlgError
    return (*own, ValueError) if is_learner(method.outcome_model) else own


def attempt(method: Method, sample: Sample) -> Floats | str:
    """Return the method's means, or the reason why this data set has none."""
    try:
        means = method._refit(sample)
    except fit_errors(method) as error:
        return f"{type(error).__name__}: {error}"
    return means if np.isfinite(means).all() else "The estimate was not finite."


@dataclass(frozen=True)
class Refits:
    """One method's estimates on altered copies of the data. Failures are NaN."""

    #: A row for each copy: the treated and the control mean, then both without borrowing.
    means: Floats
    failures: dict[str, int]

    @property
    def estimates(self) -> Floats:
        return self.means[:, 0] - self.means[:, 1]

    @property
    def n_failed(self) -> int:
        return sum(self.failures.values())

    def warn(self, method: str, noun: str, consequence: str) -> None:
        """Warn if any refit failed."""
        if self.failures:
            warn(
                f"{method}: {self.n_failed} of {len(self.estimates)} {noun} failed. {consequence} "
                f"The commonest reason: {next(iter(self.failures))}"
            )


def refit(
    plans: Sequence[tuple[Draw, Method]],
    count: int,
    seed: int,
    n_jobs: int = SERIAL,
    label: str | None = None,
) -> list[Refits]:
    """Fit each method to ``count`` data sets of its own recipe, from the same random numbers."""
    runs = repeat(partial(_refit_once, plans), count if plans else 0, seed, n_jobs, label)
    refits = []
    for outcomes in zip(*runs, strict=True):
        means = np.array([[np.nan] * 4 if isinstance(o, str) else o for o in outcomes])
        failures = Counter(o for o in outcomes if isinstance(o, str))
        refits.append(Refits(means, dict(failures.most_common())))
    return refits


def _refit_once(
    plans: Sequence[tuple[Draw, Method]], rng: np.random.Generator
) -> list[Floats | str]:
    start, samples = rng.bit_generator.state, {}
    for draw in dict.fromkeys(draw for draw, _ in plans):
        rng.bit_generator.state = start
        samples[draw] = draw(rng)
    return [attempt(method, samples[draw]) for draw, method in plans]
