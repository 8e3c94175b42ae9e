"""What the methods built on the fused estimator share, and the simplest two: NB and FB."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ecb_lib.core.arm_means import ArmMeans
from ecb_lib.core.common import DataError, Floats, Ints, counted, listing
from ecb_lib.core.fit import Estimate, Fit
from ecb_lib.core.method import Method, UnderBound, require_external_mean
from ecb_lib.core.sample import ByIdentity, Sample
from ecb_lib.methods.bootstrap import Bootstrap
from ecb_lib.methods.strata import propensity_score, without_stratum_effects
from ecb_lib.models.base import DifferentiableModel, FittedModel
from ecb_lib.models.learner import as_outcome_model, check_classifier, check_outcome_model
from ecb_lib.models.regression import Linear, Logistic
from ecb_lib.paper.baselines import full_borrowing, no_borrowing
from ecb_lib.paper.calibration import Calibration, calibrate, control_sampling_score
from ecb_lib.paper.estimator import FusedEstimate, Nuisances, fit_nuisances, treated_mean

_LINEAR, _LOGISTIC = Linear(), Logistic()  # one of each, so that methods share their fits


@dataclass(frozen=True, eq=False)
class Problem:
    """A sample made ready for the paper's functions. Methods with the same settings share it."""

    #: With any stratum effects removed, and any calibration applied.
    sample: Sample
    nuisances: Nuisances

    def trial_only(self) -> FusedEstimate:
        return self.sample.shared(
            ("NB", ByIdentity(self.nuisances)), lambda: no_borrowing(self.sample, self.nuisances)
        )

    def means(self, tau: float) -> Floats:
        """Split an effect into the means under treatment and under control."""
        return treated_mean(self.sample, self.nuisances) - np.array([0, tau])

    def to_estimate(
        self, fused: FusedEstimate, borrowed: Ints, trial_only: float, **more: Any
    ) -> Estimate:
        return Estimate(
            means=self.means(fused.tau),
            trial_only_means=self.means(trial_only),
            plugin_variance=fused.variance,
            borrowed=borrowed,
            weights=fused.control_weights[self.sample.external],
            **more,
        )


@dataclass(frozen=True, kw_only=True)
class FusedMethod(Method):
    """A method that applies the fused estimator to some set of external controls."""

    _needs_external_mean: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_outcome_model(self.outcome_model)
        if not (self.calibration is None or isinstance(self.calibration, Calibration)):
            raise TypeError(f"calibration must be Calibration() or None; got {self.calibration!r}.")

    @abstractmethod
    def _borrow(self, problem: Problem) -> Estimate:
        """Decide what to borrow, and estimate."""

    def _estimate(self, sample: Sample) -> Estimate:
        problem = self._problem(sample)
        estimate = self._borrow(problem)
        if self.calibration is None:
            return estimate
        return replace(estimate, calibrated_outcomes=problem.sample.y[problem.sample.external])

    def _problem(self, sample: Sample) -> Problem:
        """Fit what does not depend on who is borrowed, and calibrate."""
        sample = compared(sample)
        nuisances = self._nuisances(sample)
        if (calibration := self.calibration) is None:
            return Problem(sample, nuisances)
        calibrated = sample.shared(
            (ByIdentity(calibration), ByIdentity(nuisances)),
            lambda: calibrate(sample, nuisances, _pi_0(sample), calibration),
        )
        return Problem(calibrated, nuisances)

    def _nuisances(self, sample: Sample) -> Nuisances:
        model = default_model(sample) if self.outcome_model is None else self.outcome_model
        n_folds = self.folds or (1 if isinstance(model, DifferentiableModel) else 5)

        def fit() -> Nuisances:
            e_1, weight = propensity_score(sample, self.propensity)
            arms = sample.treated, sample.controls
            outcome_model = as_outcome_model(model, sample, arms, self.seed)
            nuisances = fit_nuisances(sample, outcome_model, e_1, n_folds, self.seed)
            return replace(nuisances, stratum_weight=weight)

        return sample.shared((ByIdentity(model), self.propensity, n_folds, self.seed), fit)

    def _bootstrap(self, sample: Sample) -> Bootstrap:
        sample = compared(sample)
        nuisances = self._nuisances(sample)
        key = Bootstrap, ByIdentity(nuisances)
        return sample.shared(key, lambda: Bootstrap.fit(sample, nuisances))

    def _arm_means(
        self, sample: Sample, estimate: Estimate, resamples: Floats
    ) -> tuple[ArmMeans, ArmMeans]:
        bootstrap, trial_control = self._bootstrap(sample), resamples[:, 3]
        return (
            bootstrap.arm_means(estimate.means, resamples[:, :2], trial_control),
            bootstrap.arm_means(estimate.trial_only_means, resamples[:, 2:], trial_control),
        )

    def _check(self, sample: Sample) -> None:
        if self._needs_external_mean:
            require_external_mean(sample, self._name)
        sample = compared(sample)
        check_classifier(self.outcome_model, sample.outcome_type == "binary")
        if isinstance(self.outcome_model, DifferentiableModel | None):
            require_rows(sample, sample.n_controls, "trial controls")
            require_rows(sample, sample.n_treated, "treated patients")
        if self.calibration is not None:
            require_rows(sample, sample.n_controls, "trial controls")
            require_rows(sample, sample.n_external, "external controls")
            if self.calibration.smooth and sample.outcome_type == "binary":
                raise DataError("Smooth calibration is not for binary outcomes. Use Calibration().")
        smaller = min(sample.n_controls, sample.n_treated)
        if self.folds is not None and self.folds > smaller:
            raise DataError(
                f"folds={self.folds} exceeds the {smaller} patients of the smaller arm. "
                "Use fewer folds."
            )

    def _warnings(self, sample: Sample) -> list[str]:
        sample, messages = compared(sample), []
        if self.calibration is not None and sample.outcome_type != "binary":
            pi_0 = _pi_0(sample)
            if pi_0[: sample.n_controls].min() > 0.5 > pi_0[sample.n_controls :].max():
                messages.append(
                    "The covariates tell trial from external controls perfectly, so the gap "
                    "between them cannot be estimated and the calibrated outcomes are arbitrary. "
                    "Use fewer covariates, remove any that encodes the source, or do not calibrate."
                )
        e_1 = self._nuisances(sample).e_1[sample.trial]
        if self.propensity is None and (extreme := (np.abs(e_1 - 0.5) > 0.499).sum()):
            messages.append(
                "The fitted propensity is within 0.001 of 0 or 1 for "
                f"{counted(extreme, 'trial patient')}, as when a category occurs in one arm only. "
                "Merge rare categories, or give the randomization probability as propensity=."
            )
        return messages

    def _notes(self, sample: Sample, estimate: Estimate) -> list[str]:
        if not sample.trial_only_names:
            return []
        return [
            f"{self._name} does not adjust for {listing(sample.trial_only_names)}, which the "
            "external controls lack. Ancova and PrognosticBorrowing do."
        ]


@dataclass(frozen=True, kw_only=True)
class NoBorrowing(FusedMethod):
    """NB: the AIPW estimator on the trial alone.

    It takes the settings of :class:`Method`. See :doc:`/book/01-trials-and-external-controls`.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> round(ecb.NoBorrowing().fit(ecb.datasets.nsw()).estimate, 3)
    1.619
    """

    _names = ("NB", "NB")
    _needs_external_mean = False

    def _borrow(self, problem: Problem) -> Estimate:
        return problem.to_estimate(problem.trial_only(), np.arange(0), problem.trial_only().tau)

    def _borrowing(self, fit: Fit) -> str:
        return "NB uses the trial alone."

    def _assumption(self) -> str:
        return "The interval assumes nothing about the external controls."


@dataclass(frozen=True, kw_only=True)
class FullBorrowing(FusedMethod):
    """FB: the fused estimator on all external controls. With a calibration, FCB.

    It takes the settings of :class:`Method`. See :doc:`/book/04-efficient-estimator`.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> fit = ecb.FullBorrowing(calibration=ecb.Calibration()).fit(ecb.datasets.nsw())
    >>> fit.method, round(fit.estimate, 3), fit.n_borrowed
    ('FCB', 1.563, 128)
    """

    _names = ("FB", "FCB")

    def _borrow(self, problem: Problem) -> Estimate:
        alone, fused = problem.trial_only(), full_borrowing(problem.sample, problem.nuisances)
        return problem.to_estimate(fused, np.arange(problem.sample.n_external), alone.tau)

    def _under_bound(self, sample: Sample, fit: Fit, own: ArmMeans) -> UnderBound:
        if self.calibration is not None:
            return super()._under_bound(sample, fit, own)
        share = float(fit.weights.sum())  # Theorem 1: the most that one unit of bias can do
        return partial(_with_bias, own, share), []

    def _assumption(self) -> str:
        if self.calibration is not None:
            return (
                "The interval does not assume exchangeability, but it does assume that the "
                "calibration has the right shape for the gap between external and trial "
                "controls. Expect it to be about as wide as with no borrowing."
            )
        return (
            "The interval holds only under exchangeability: given the covariates, external and "
            "trial controls must have the same mean outcome. If they differ even slightly, it "
            "covers far less often than stated. A tipping point shows what bias it can bear."
        )


def _with_bias(own: ArmMeans, share: float, bound: float) -> ArmMeans:
    return replace(own, bias_bound=share * bound)


def compared(sample: Sample) -> Sample:
    """Return the sample as the fused estimator sees it: with any strata dealt with."""
    if not sample.strata.any():
        return sample
    return sample.shared("compared", lambda: without_stratum_effects(sample))


def _pi_0(sample: Sample) -> Floats:
    return sample.shared("pi_0", lambda: control_sampling_score(sample))


def default_model(sample: Sample) -> DifferentiableModel:
    """Return the logistic model for a binary outcome, and the linear model otherwise."""
    return _LOGISTIC if sample.outcome_type == "binary" else _LINEAR


def check_ranking_model(model: Any) -> None:
    if not (model is None or isinstance(model, DifferentiableModel)):
        raise TypeError(
            "The model that ranks must be differentiable: Linear(), Exponential(), Logistic() "
            f"or MLP(); got {model!r}."
        )


def model_that_ranks(method: Any, sample: Sample) -> DifferentiableModel:
    """Return the model by which a method ranks or screens the external controls."""
    for model in method.ranking_model, method.outcome_model:
        if isinstance(model, DifferentiableModel):
            return model
    return default_model(sample)


def ranking_model_notes(method: Any, sample: Sample) -> list[str]:
    model = model_that_ranks(method, sample)
    if method.outcome_model is None or model is method.outcome_model:
        return []
    return [f"External controls were judged by the model {model!r}."]


def control_fit(sample: Sample, model: DifferentiableModel) -> FittedModel:
    """Fit mu_0, the model of the trial's controls alone: Equation 2."""
    x, y = sample.x[sample.controls], sample.y[sample.controls]
    return sample.shared(ByIdentity(model), lambda: model.fit(x, y))


def require_rows(sample: Sample, count: int, who: str) -> None:
    """Require one patient more than a regression on all covariates has coefficients."""
    if count < (needed := sample.x.shape[1] + 2):
        raise DataError(
            f"Too few {who} for the model: {count}, where a regression on "
            f"{counted(needed - 2, 'covariate column')} needs at least {needed}. Use fewer "
            "covariates."
        )
