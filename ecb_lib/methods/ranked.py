"""The methods that rank the external controls and borrow the top k: AIB, ACIB, ALB and PPP."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ecb_lib.core.common import Floats, Ints, check_count, check_positive
from ecb_lib.core.fit import Estimate
from ecb_lib.core.method import Method, require_external_mean
from ecb_lib.core.sample import Sample
from ecb_lib.core.trial import HybridTrial
from ecb_lib.methods.fused import (
    FusedMethod,
    Problem,
    check_ranking_model,
    compared,
    control_fit,
    model_that_ranks,
    ranking_model_notes,
    require_rows,
)
from ecb_lib.methods.path import fused_path
from ecb_lib.models.base import DifferentiableModel
from ecb_lib.models.solvers import DirectSolver, Solver
from ecb_lib.paper.baselines import conditional_bias, lasso_solution, lasso_threshold, predictive_t
from ecb_lib.paper.estimator import fused_estimate
from ecb_lib.paper.influence import influence_score
from ecb_lib.paper.selection import candidate_sets, choose_k, estimated_mse

_DEFAULT_CANDIDATES = 50
_PATH_COLUMNS = pd.Index(["estimate", "plugin_se", "bias", "mse"])
_MAX_WORK = 2_000_000_000  # candidates times patients
_MAX_HESSIAN_ENTRIES = 50_000_000  # candidates times coefficients squared


@dataclass(frozen=True, kw_only=True)
class RankedMethod(FusedMethod):
    """The further settings of the methods that rank: AIB, ALB and PPP.

    They also take the settings of :class:`Method`. See :doc:`/book/05-how-many-to-borrow`.

    Parameters
    ----------
    step : int, optional
        The candidates are ``k = 0, step, 2 * step, ...`` and all external controls. The paper
        defines ``step=1``. The default gives 50 steps. Controls with equal scores enter
        together, so a ``k`` that would split them moves up. Ties in MSE go to the smaller ``k``.
    ranking_model : model, optional
        The differentiable model that ranks. By default it is ``outcome_model``; if that is a
        scikit-learn learner, it is linear, or logistic for a binary outcome.
    """

    ranking_model: DifferentiableModel | None = None
    step: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_ranking_model(self.ranking_model)
        if self.step is not None:
            check_count("step", self.step, 1)

    @abstractmethod
    def _rank(self, sample: Sample, model: DifferentiableModel) -> tuple[Floats, dict[str, Any]]:
        """Give each external control a finite score, the most comparable lowest; and details."""

    def _scores(self, sample: Sample) -> tuple[Floats, dict[str, Any]]:
        """Call ``_rank``, and check what it returns."""
        ranked, name = self._rank(sample, model_that_ranks(self, sample)), type(self).__name__
        if not (isinstance(ranked, tuple) and len(ranked) == 2 and isinstance(ranked[1], dict)):
            raise TypeError(f"{name}._rank must return the scores and a dict, which may be empty.")
        scores = np.asarray(ranked[0], dtype=float)
        if scores.shape != (sample.n_external,) or not np.isfinite(scores).all():
            raise ValueError(
                f"{name}._rank must give one finite score to each of the {sample.n_external} "
                f"external controls. Its scores have the shape {scores.shape}, and "
                f"{np.sum(~np.isfinite(scores))} are missing or infinite."
            )
        return scores, ranked[1]

    def _borrow(self, problem: Problem) -> Estimate:
        """Algorithm 1, as ``paper.algorithms`` has it, but with all the candidates in one batch."""
        scores, details = self._scores(problem.sample)
        borrowed, ks, tau, variance = self._select(problem, scores)
        fused = fused_estimate(problem.sample, problem.nuisances, borrowed)

        path = pd.DataFrame(
            np.column_stack([tau, np.sqrt(variance), tau - tau[0], estimated_mse(tau, variance)]),
            index=pd.Index(ks, name="k"),
            columns=_PATH_COLUMNS.copy(),
        )
        trial_only = tau[0] if len(borrowed) else fused.tau
        return problem.to_estimate(
            fused, borrowed, trial_only, scores=scores, path=path, details=details
        )

    def _refit(self, sample: Sample) -> Floats:
        """A resample needs only the two estimates, and the path already holds them."""
        problem = self._problem(sample)
        borrowed, ks, tau, _ = self._select(problem, self._scores(problem.sample)[0])
        return np.append(problem.means(tau[ks == len(borrowed)][0]), problem.means(tau[0]))

    def _select(self, problem: Problem, scores: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """Return the borrowed set, and each candidate k with its estimate and plug-in variance."""
        ranking, ks = candidate_sets(scores, self._step(problem.sample))
        tau, variance = fused_path(problem.sample, problem.nuisances, ranking, ks)
        return ranking[: choose_k(ks, tau, variance)], ks, tau, variance

    def _step(self, sample: Sample) -> int:
        return self.step or math.ceil(sample.n_external / _DEFAULT_CANDIDATES)

    def _check(self, sample: Sample) -> None:
        super()._check(sample)
        require_rows(sample, compared(sample).n_controls, "trial controls")
        (n_rows, n_covariates), step = sample.x.shape, self._step(sample)
        most = max(1, min(_MAX_WORK // n_rows, _MAX_HESSIAN_ENTRIES // (n_covariates + 1) ** 2))
        if (asked := math.ceil(sample.n_external / step)) > most:
            raise ValueError(
                f"step={step} asks for {asked:,} candidate sets, and with {n_rows:,} patients and "
                f"{n_covariates} covariates the limit is {most:,}. Use "
                f"step={math.ceil(sample.n_external / most)} or more."
            )

    def _notes(self, sample: Sample, estimate: Estimate) -> list[str]:
        notes = super()._notes(sample, estimate) + ranking_model_notes(self, sample)
        y = sample.y[sample.external]
        if sample.outcome_type == "binary" and 0 < len(estimate.borrowed) < len(y):
            notes.append(
                f"{y[estimate.borrowed].mean():.0%} of the borrowed controls had the event, "
                f"against {y.mean():.0%} of all external controls. With a binary outcome a "
                "ranking can sort patients by outcome; PrognosticBorrowing and GuardedBorrowing "
                "do not."
            )
        return notes

    def _assumption(self) -> str:
        return (
            "The interval does not assume exchangeability: every resample repeats the ranking "
            "and the choice of how many to borrow. Its coverage rests on simulation, not on a "
            "theorem. Expect it to be about as wide as with no borrowing."
        )


@dataclass(frozen=True, kw_only=True)
class InfluenceBorrowing(RankedMethod):
    """AIB, the paper's Algorithm 1. With a calibration, ACIB, its Algorithm 2.

    It takes the settings of :class:`Method` and :class:`RankedMethod`. See
    :doc:`/book/03-influence-scores`.

    Parameters
    ----------
    solver : DirectSolver or ConjugateGradient, optional
        How to apply the inverse Hessian. Direct by default.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> method = ecb.InfluenceBorrowing(calibration=ecb.Calibration(), step=5)
    >>> fit = method.fit(ecb.datasets.nsw())
    >>> fit.method, round(fit.estimate, 3), fit.n_borrowed
    ('ACIB', 1.617, 115)
    """

    solver: Solver | None = None

    _names = ("AIB", "ACIB")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.solver is None or isinstance(self.solver, Solver)):
            raise TypeError(
                f"solver must be DirectSolver() or ConjugateGradient(); got {self.solver!r}."
            )

    def _rank(self, sample: Sample, model: DifferentiableModel) -> tuple[Floats, dict[str, Any]]:
        mu_0, solver = control_fit(sample, model), self.solver or DirectSolver()
        return influence_score(mu_0, *_controls(sample), solver), {}


@dataclass(frozen=True, kw_only=True)
class AdaptiveLasso(RankedMethod):
    r"""ALB: borrow the controls whose bias the adaptive lasso of Equation 1 sets to zero.

    With a diagonal :math:`\hat\Sigma_b`, control :math:`j` gets zero exactly when
    :math:`\lambda \ge 2 |\hat b_j|^{1+\nu} / \hat\sigma_j^2`. That threshold is its score, so
    choosing :math:`\lambda` is choosing :math:`k`. It takes the settings of :class:`Method` and
    :class:`RankedMethod`. See :doc:`/book/02-why-not-the-lasso`.

    ``fit.details`` holds ``"bias"`` (:math:`\hat b`), ``"bias_se"`` (:math:`\hat\sigma`),
    ``"penalty"`` (the chosen :math:`\lambda`) and ``"shrunk_bias"`` (:math:`\tilde b`).

    Parameters
    ----------
    power : float
        The exponent :math:`\nu` of the adaptive weights.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> fit = ecb.AdaptiveLasso().fit(ecb.designs.Example1().draw(0))
    >>> int((fit.details["shrunk_bias"] == 0).sum()) == fit.n_borrowed
    True
    """

    power: float = 1.0

    _names = ("ALB", "calibrated ALB")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("power", self.power, or_zero=True)

    def _check(self, sample: Sample) -> None:
        super()._check(sample)
        require_rows(sample, sample.n_external, "external controls")

    def _rank(self, sample: Sample, model: DifferentiableModel) -> tuple[Floats, dict[str, Any]]:
        mu_0_E = model.fit(sample.x[sample.external], sample.y[sample.external])
        b, variance = conditional_bias(control_fit(sample, model), mu_0_E, *_controls(sample))
        return lasso_threshold(b, variance, self.power), {"bias": b, "bias_se": np.sqrt(variance)}

    def _borrow(self, problem: Problem) -> Estimate:
        estimate = super()._borrow(problem)
        thresholds, details = np.asarray(estimate.scores), estimate.details
        penalty = float(thresholds[estimate.borrowed].max(initial=0))
        shrunk = lasso_solution(details["bias"], thresholds, penalty)
        return replace(estimate, details={**details, "penalty": penalty, "shrunk_bias": shrunk})


@dataclass(frozen=True, kw_only=True)
class PowerPrior(RankedMethod):
    r"""PPP: a Gaussian analogue of the case-weighted power prior.

    A control's score is its absolute predictive :math:`t` statistic under the model of the
    trial's controls, :math:`|r_j| / (s \sqrt{1 + h_j})`. Its case weight, in
    ``fit.details["case_weight"]``, is that statistic's two-sided p-value. It takes the settings
    of :class:`Method` and :class:`RankedMethod`. See :doc:`/book/02-why-not-the-lasso`.

    Parameters
    ----------
    weighted : bool
        If false, borrow the top ``k`` by case weight, as the paper does. If true, every control
        enters with its case weight, as in a power prior proper, and there is no path.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ecb.PowerPrior(weighted=True).fit(ecb.datasets.nsw()).n_borrowed
    128
    """

    weighted: bool = False

    _names = ("PPP", "calibrated PPP")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weighted not in (True, False):
            raise TypeError(f"weighted must be True or False; got {self.weighted!r}.")

    def _rank(self, sample: Sample, model: DifferentiableModel) -> tuple[Floats, dict[str, Any]]:
        t, case_weight = predictive_t(control_fit(sample, model), *_controls(sample))
        return t, {"case_weight": case_weight}

    def _borrow(self, problem: Problem) -> Estimate:
        if not self.weighted:
            return super()._borrow(problem)
        sample, everyone = problem.sample, np.arange(problem.sample.n_external)
        scores, details = self._scores(sample)
        fused = fused_estimate(sample, problem.nuisances, everyone, details["case_weight"])
        trial_only = problem.trial_only().tau
        return problem.to_estimate(fused, everyone, trial_only, scores=scores, details=details)

    def _refit(self, sample: Sample) -> Floats:
        return Method._refit(self, sample) if self.weighted else super()._refit(sample)

    def _assumption(self) -> str:
        if not self.weighted:
            return super()._assumption()
        return (
            "The interval assumes exchangeability and symmetric noise. Case weights soften "
            "an external bias but do not remove it, so it can cover less often than stated."
        )


def _controls(sample: Sample) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the covariates and outcomes of the trial's controls, then of the external ones."""
    own, external = sample.controls, sample.external
    return sample.x[own], sample.y[own], sample.x[external], sample.y[external]


def influence_scores(
    data: HybridTrial, model: DifferentiableModel | None = None, *, solver: Solver | None = None
) -> Floats:
    r"""Score each external control by the paper's Equation 3.

    .. math::

        \mathcal{IF}(z) = \sum_{i \in \mathcal C}
        \bigl| \nabla L(Z_i)^\top H^{-1} \nabla L(z) \bigr|

    :math:`L` is the squared error, or the logistic loss for :class:`Logistic`, and :math:`H` is
    its mean Hessian over the trial's controls. See :doc:`/book/03-influence-scores`.

    Parameters
    ----------
    data : HybridTrial
        The trial and its external controls.
    model : Linear, Exponential, Logistic or MLP, optional
        By default linear, or logistic for a binary outcome.
    solver : DirectSolver or ConjugateGradient, optional
        How to apply the inverse Hessian. Direct by default.

    Returns
    -------
    array of float
        One score for each external control, in input order. Small means comparable.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ecb.influence_scores(ecb.datasets.nsw()).argsort()[:3]
    array([13, 49, 93])
    """
    method, sample = InfluenceBorrowing(ranking_model=model, solver=solver), Sample.of(data)
    require_external_mean(sample, "An influence score")
    sample = compared(sample)
    require_rows(sample, sample.n_controls, "trial controls")
    return method._scores(sample)[0]
