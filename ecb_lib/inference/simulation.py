"""Repeat a whole trial many times, and measure how each method behaves."""

from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ecb_lib.core.common import ConvergenceError, DataError, check_count, warn
from ecb_lib.core.intervals import Alternative
from ecb_lib.core.method import Method
from ecb_lib.core.sample import Sample
from ecb_lib.core.trial import HybridTrial
from ecb_lib.inference.question import Question, check_level
from ecb_lib.inference.randomization import permutation_p_value, refitted
from ecb_lib.inference.repeat import Methods, fit_errors, named, refit, repeat
from ecb_lib.inference.uncertainty import Uncertainty, resample

_FIT = ["estimate", "trial_only_estimate", "plugin_se", "n_borrowed"]
_INTERVAL = ["se", "ci_low", "ci_high", "p_value"]


class _Design(Protocol):
    @property
    def true_effect(self) -> float: ...

    def draw(self, seed: np.random.Generator, /) -> HybridTrial: ...


def simulate(
    design: _Design,
    methods: Methods,
    n_replicates: int = 1000,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    n_resamples: int = 100,
    n_permutations: int = 0,
    level: float = 0.95,
    null: float | None = None,
    alternative: Alternative = "two-sided",
    summary: bool = True,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure bias, spread, coverage and power over many simulated trials.

    See :doc:`/book/17-planning`.

    Parameters
    ----------
    design : object
        Anything with a ``true_effect`` and a ``draw`` that takes a NumPy ``Generator`` and
        returns a :class:`HybridTrial`, such as those in ``ecb_lib.designs``.
    methods : list or mapping of Method
        All see the same trials.
    n_replicates : int
        The number of trials. A longer run with the same seed begins with a shorter one's.
    n_resamples : int
        Resamples for each trial's interval, as in :func:`analyze`. They multiply the time
        taken, except for closed forms; 0 skips the intervals and their columns.
    n_permutations : int
        Re-randomisations for each trial's :func:`randomization_test`; 0 skips it. A
        two-sided test at 5% needs at least 39. It tests no effect, so it takes no other ``null``.
    summary : bool
        If false, return a row for each trial and method instead.
    seed, n_jobs, level, null, alternative, progress
        As in :func:`analyze`; the effect is the difference. Give the test that the trial will use.

    Returns
    -------
    pandas.DataFrame
        A row for each method. Each of these columns has a twin, ending in ``_mcse``, with its
        Monte Carlo standard error.

        - ``bias``, ``sd`` and ``mse`` of the estimate; ``relative_mse``, the MSE over the
          trial-only estimate's; the mean ``n_borrowed``.
        - ``mean_plugin_se``, and ``plugin_coverage`` of the normal interval built on it.
        - From the intervals: ``mean_se``, ``coverage``, mean ``width``, ``median_width``,
          ``type_i_error`` (how often the true effect is rejected) and ``power`` (how often
          ``null`` is). A one-sided interval's width runs from the estimate to its limit.
        - ``randomization_power``: how often that test rejects. Under a sharp null, its size.

        ``n_failed`` counts the trials that could not be drawn or analysed, which the other columns
        leave out, and ``n_failed_refits`` the failed resamples and re-randomisations.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> design = ecb.designs.Linear(delta=5)
    >>> table = ecb.simulate(design, [ecb.FullBorrowing()], n_replicates=20, n_resamples=0)
    >>> bool(table.loc["FB", "bias"] < -0.1)
    True
    """
    if isinstance(design, type) or not (hasattr(design, "draw") and hasattr(design, "true_effect")):
        raise TypeError(f"design must be an object with draw and true_effect; got {design!r}.")
    check_count("n_replicates", n_replicates, 2)
    check_count("n_resamples, if not 0,", n_resamples, 2 if n_resamples else 0)
    check_count("n_permutations", n_permutations, 0)
    check_level(level)
    # The outcome's type is known only once a trial is drawn.
    question = Question("continuous", level, "difference", null, alternative)
    if n_permutations and question.tested != 0:
        raise ValueError(
            f"A randomization test cannot test null={null!r}. Leave out null or n_permutations."
        )
    by_name, truth = named(methods), float(design.true_effect)
    task = partial(_one_trial, design, by_name, n_resamples, n_permutations, question)
    trials = repeat(task, n_replicates, seed, n_jobs, "trials" if progress else None)
    for own in zip(*trials, strict=True):
        if all("error" in row for row in own):  # no bad luck, but a fault in the method
            raise own[0]["error"]

    columns = ["replicate", "method", *_FIT, *(_INTERVAL if n_resamples else [])]
    columns += ["randomization_p_value"] if n_permutations else []
    table = pd.DataFrame(
        [{"replicate": i, **row} for i, trial in enumerate(trials) for row in trial],
        columns=[*columns, "n_failed_refits", "failure"],
    )
    failures = table["failure"][table["failure"] != ""]
    if len(failures) == len(table):
        raise DataError(f"Every trial failed. The commonest reason: {failures.mode()[0]}")
    if len(failures):
        warn(
            f"{len(failures)} of {len(table)} analyses failed and are left out of the summary. "
            f"The commonest reason: {failures.mode()[0]}"
        )
    if not summary:
        return table
    rows = [_summarise(table[table["method"] == name], truth, question) for name in by_name]
    return pd.DataFrame(rows, index=pd.Index(list(by_name), name="method"))


def _one_trial(
    design: _Design,
    methods: dict[str, Method],
    n_resamples: int,
    n_permutations: int,
    question: Question,
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    """Return a row for each method. What these data do not allow is recorded as a failure."""
    rows: dict[str, dict[str, Any]] = {
        name: {"method": name, "n_failed_refits": 0, "failure": ""} for name in methods
    }
    try:
        data = design.draw(rng)
        if not isinstance(data, HybridTrial):
            raise TypeError(f"design.draw must return a HybridTrial; got {type(data).__name__}.")
        sample = Sample.of(data)
    except DataError as error:
        return [row | {"failure": str(error)} for row in rows.values()]
    seeds, estimates = rng.integers(2**63, size=2), {}
    for name, method in methods.items():
        try:
            method._check(sample)
            estimate = method._estimate(sample)
            if not np.isfinite(estimate.means).all():
                raise DataError("The estimate was not finite.")
        except fit_errors(method) as error:
            rows[name]["failure"] = f"{type(error).__name__}: {error}"
            if not isinstance(error, DataError | ConvergenceError):
                rows[name]["error"] = error
            continue
        estimates[name] = estimate
        rows[name] |= {
            "estimate": estimate.effect,
            "trial_only_estimate": estimate.trial_only_effect,
            "plugin_se": np.sqrt(estimate.plugin_variance),
            "n_borrowed": len(estimate.borrowed),
        }

    if n_permutations:
        shuffle = partial(sample.rerandomised, sample.strata)
        every = refit([(shuffle, methods[name]) for name in estimates], n_permutations, seeds[1])
        for name, refits in zip(estimates, every, strict=True):
            observed = refitted(methods[name], sample)
            p_value = permutation_p_value(observed, refits.estimates, question.alternative)
            rows[name] |= {"randomization_p_value": p_value, "n_failed_refits": refits.n_failed}
    if n_resamples:
        question = replace(question, outcome_type=sample.outcome_type)
        every = resample(sample, [methods[name] for name in estimates], n_resamples, seeds[0])
        for (name, estimate), refits in zip(estimates.items(), every, strict=True):
            rows[name]["n_failed_refits"] += refits.n_failed
            try:
                answer = question.answer(
                    Uncertainty.of(sample, methods[name], estimate, refits).own
                )
                rows[name] |= {column: answer[column] for column in _INTERVAL}
            except DataError as error:
                rows[name]["failure"] = str(error)
    return list(rows.values())


def _summarise(every: pd.DataFrame, truth: float, question: Question) -> dict[str, float]:
    """Average over one method's trials, with a Monte Carlo standard error for each figure."""
    trials = every[every["failure"] == ""]
    if len(trials) < 2:
        raise DataError(f"Almost every trial failed, with: {every['failure'].max()}")
    row: dict[str, float] = {}

    def report(name: str, values: pd.Series, figure: float | None = None) -> None:
        """Report the mean of ``values``, or a ``figure`` whose linearisation they are."""
        row[name] = float(values.mean() if figure is None else figure)
        row[f"{name}_mcse"] = float(values.astype(float).std() / np.sqrt(len(values)))

    error, trial_only_error = trials["estimate"] - truth, trials["trial_only_estimate"] - truth
    sd, reference = error.std(), (trial_only_error**2).mean() or np.nan
    ratio = (error**2).mean() / reference
    report("bias", error)
    report("sd", (error - error.mean()) ** 2 / (2 * sd), sd)
    report("mse", error**2)
    report("relative_mse", (error**2 - ratio * trial_only_error**2) / reference, ratio)
    report("n_borrowed", trials["n_borrowed"])
    report("mean_plugin_se", trials["plugin_se"])
    beyond = {"two-sided": error.abs(), "greater": error, "less": -error}[question.alternative]
    tail = (1 - question.level) / (2 if question.alternative == "two-sided" else 1)
    report("plugin_coverage", beyond <= -ndtri(tail) * trials["plugin_se"])
    if "se" in trials:
        covered = (trials["ci_low"] <= truth) & (truth <= trials["ci_high"])
        report("mean_se", trials["se"])
        report("coverage", covered)
        report("width", widths := question.width(trials))
        low, middle, high = widths.quantile(0.5 + np.array([-0.5, 0, 0.5]) / np.sqrt(len(widths)))
        row |= {"median_width": middle, "median_width_mcse": (high - low) / 2}
        report("type_i_error", ~covered)
        null = question.tested
        report("power", (trials["ci_low"] > null) | (trials["ci_high"] < null))
    if "randomization_p_value" in trials:
        alpha = 1 - question.level + 1e-12  # a p-value at the level rejects, despite rounding
        report("randomization_power", trials["randomization_p_value"] <= alpha)
    counts = {
        "n_failed": len(every) - len(trials),
        "n_failed_refits": every["n_failed_refits"].sum(),
    }
    return row | counts
