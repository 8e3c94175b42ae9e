"""An estimate with an interval that accounts for the whole procedure."""

from collections.abc import Mapping

import pandas as pd

from ecb_lib.core.intervals import Alternative, Effect
from ecb_lib.core.method import Method
from ecb_lib.core.sample import Sample
from ecb_lib.core.trial import HybridTrial
from ecb_lib.inference.question import Question, check_level
from ecb_lib.inference.repeat import Methods
from ecb_lib.inference.result import Analysis, describe, lost_columns
from ecb_lib.inference.uncertainty import fit_and_resample


def analyze(
    data: HybridTrial,
    method: Method,
    n_resamples: int = 999,
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    effect: Effect = "difference",
    null: float | None = None,
    alternative: Alternative = "two-sided",
    progress: bool = True,
) -> Analysis:
    """Estimate the treatment effect with an interval that accounts for the whole procedure.

    The paper's methods and :class:`GuardedBorrowing` are run again from the start on each
    resample, which keeps the trial's patients, redraws their outcomes, and resamples the external
    controls. :class:`Ancova` and :class:`PrognosticBorrowing` have closed forms. A binary
    outcome gets a score interval, whatever the method. The summary shows ANCOVA and the unadjusted
    effect too. See :doc:`/book/11-intervals-that-cover`.

    Parameters
    ----------
    data : HybridTrial
        The trial and its external controls.
    method : Method
        How to estimate, such as ``PrognosticBorrowing()`` or ``InfluenceBorrowing()``.
    n_resamples : int
        Failed resamples are counted and give a warning; more than a fifth is an error. Wild ones,
        from an unstable outcome model, give a warning and are capped at ten SDs from the median.
    level : float
        The confidence level.
    seed : int
        Fixes the resamples. The result does not depend on ``n_jobs``.
    n_jobs : int
        Workers for joblib; -1 takes all cores. At 1, the backend and the workers are those of
        an enclosing ``joblib.parallel_config``, such as a Dask cluster's.
    effect : {"difference", "ratio", "odds_ratio"}
        How the arms' means, each averaged over the trial's patients, are compared. An odds ratio
        needs a binary outcome. For other outcomes the interval of a ratio is made on the log
        scale. :class:`PrognosticBorrowing` takes the outer of those limits and Fieller's.
    null : float, optional
        The value tested, such as a non-inferiority margin. By default, no effect.
    alternative : {"two-sided", "greater", "less"}
        As in SciPy, a one-sided test has a one-sided interval. For the usual one-sided test at
        2.5%, set ``level=0.975``.
    progress : bool
        Show a progress bar once the work has taken two seconds.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> result = ecb.analyze(ecb.datasets.nsw(), ecb.InfluenceBorrowing(), n_resamples=50)
    >>> result.ci[0] < result.estimate < result.ci[1]
    True
    """
    if isinstance(method, Mapping | list | tuple):
        raise TypeError("analyze takes one method. Use compare for several.")
    sample = Sample.of(data)
    question = Question(sample.outcome_type, level, effect, null, alternative)
    check_level(level)
    (result,) = fit_and_resample(sample, method, n_resamples, seed, n_jobs, progress).values()
    return describe(data, sample, question, *result)


def compare(
    data: HybridTrial,
    methods: Methods,
    n_resamples: int = 999,
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    effect: Effect = "difference",
    null: float | None = None,
    alternative: Alternative = "two-sided",
    progress: bool = True,
) -> pd.DataFrame:
    """Tabulate what :func:`analyze` gives for several methods, from the same random numbers.

    ``methods`` is a list of methods or a mapping from names to methods. The other parameters
    are those of :func:`analyze`, whose summary says what each method's interval assumes.

    Returns
    -------
    pandas.DataFrame
        A row for each method: ``estimate``, ``se``, ``ci_low``, ``ci_high``, ``p_value``,
        ``n_borrowed`` and ``n_failed``. If patients were dropped, also ``lost_treated`` and
        ``lost_controls``.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> methods = [ecb.NoBorrowing(), ecb.FullBorrowing()]
    >>> ecb.compare(ecb.datasets.nsw(), methods, n_resamples=50)["n_borrowed"].to_dict()
    {'NB': 0, 'FB': 128}
    """
    sample = Sample.of(data)
    question = Question(sample.outcome_type, level, effect, null, alternative)
    check_level(level)
    results = fit_and_resample(sample, methods, n_resamples, seed, n_jobs, progress)
    rows = [
        question.answer(found.own)
        | {"n_borrowed": fit.n_borrowed, "n_failed": found.refits.n_failed}
        for fit, found in results.values()
    ]
    return pd.DataFrame(
        rows,
        index=pd.Index(list(results), name="method"),
        columns=["estimate", "se", "ci_low", "ci_high", "p_value", "n_borrowed", "n_failed"],
    ).assign(**lost_columns(data))
