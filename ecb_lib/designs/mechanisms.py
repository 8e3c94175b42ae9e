"""The Linear and Nonlinear mechanisms of Section 9.1."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from ecb_lib.core.common import Floats, check_count
from ecb_lib.core.trial import HybridTrial
from ecb_lib.designs.population import N_COVARIATES, Population, Seed, trial_mean

_ALPHA = 0.1


@dataclass(frozen=True, kw_only=True)
class _Mechanism(Population, ABC):
    delta: float = 2.0
    shift: float = 0.0
    shifted_share: float = 1.0
    noise: Literal["normal", "skewed"] = "normal"
    effect: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.shifted_share <= 1:
            raise ValueError(f"shifted_share must lie from 0 to 1; got {self.shifted_share!r}.")
        if self.noise not in ("normal", "skewed"):
            raise ValueError(f'noise must be "normal" or "skewed"; got {self.noise!r}.')

    @abstractmethod
    def _means(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the control mean, the paper's effect, and the external bias for delta = 1."""

    @abstractmethod
    def _paper_effect(self) -> float:
        """Average the paper's effect over the trial's population."""

    @property
    def true_effect(self) -> float:
        """The average treatment effect in the trial's population."""
        return self._paper_effect() if self.effect is None else float(self.effect)

    def draw(self, seed: Seed = 0) -> HybridTrial:
        """Simulate one trial. One seed gives the same patients and noise at every bias."""
        rng = np.random.default_rng(seed)
        trial_x, treated, external_x = self._patients(rng)

        def noise(n: int) -> Floats:
            return rng.normal(size=n) if self.noise == "normal" else rng.exponential(size=n) - 1

        mean, effect, _ = self._means(trial_x)
        trial_y = mean + treated * (effect if self.effect is None else self.effect)
        trial_y += noise(len(trial_x))
        mean, _, bias = self._means(external_x)
        external_y = mean + self.delta * bias + 1.2 * noise(self.n_external)
        external_y[: round(self.shifted_share * self.n_external)] += self.shift
        return HybridTrial(trial_x, treated, trial_y, external_x, external_y)


@dataclass(frozen=True, kw_only=True)
class Linear(_Mechanism):
    r"""The paper's Linear design.

    With :math:`S` the sum of eight covariates, the control mean is :math:`\beta_1^\top X`, the
    effect is :math:`0.1 (1 + S)`, and the external bias is :math:`0.05\,\delta S`. The noise
    has SD 1 in the trial and 1.2 outside. See :doc:`/book/07-simulations`.

    Parameters
    ----------
    n_treated, n_controls, n_external : int
        The numbers of patients in the trial's two arms, and outside it.
    delta : float
        The paper's :math:`\delta`.
    shift : float
        Added to external outcomes. This and the settings below are not in the paper.
    shifted_share : float
        The share of external controls that get the shift: the first rows.
    noise : {"normal", "skewed"}
        Skewed noise is a centred exponential with the same SD.
    effect : float, optional
        A constant effect in place of the paper's; 0 gives the sharp null.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> design = ecb.designs.Linear(delta=2)
    >>> round(design.true_effect, 3), design.draw(seed=0).n_external
    (0.246, 1000)
    """

    @property
    def coefficients(self) -> Floats:
        r""":math:`\beta_1`: one fixed draw from the uniform distribution on [2, 3]."""
        return np.random.default_rng(0).uniform(2, 3, N_COVARIATES)

    def _means(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        return x @ self.coefficients, _ALPHA * (1 + x.sum(axis=1)), 0.05 * x.sum(axis=1)

    def _paper_effect(self) -> float:
        return trial_mean(lambda total: _ALPHA * (1 + total))


@dataclass(frozen=True, kw_only=True)
class Nonlinear(_Mechanism):
    r"""The paper's Nonlinear design.

    The control mean is :math:`\exp(\beta_2^\top X)`, treatment adds :math:`0.1 (1 + S)` to the
    exponent, and the external bias is :math:`0.1\,\delta S`. It takes the settings of
    :class:`Linear`, and one more.

    Parameters
    ----------
    coefficient_seed : int, optional
        The seed for :math:`\beta_2`, which is uniform on [-1, 1]. The paper does not publish
        its draw. The default is the first seed whose true effect is within 0.005 of the
        paper's 0.127.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> abs(ecb.designs.Nonlinear().true_effect - 0.127) < 0.005
    True
    """

    coefficient_seed: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.coefficient_seed is None:
            object.__setattr__(self, "coefficient_seed", _first_matching_seed())
        check_count("coefficient_seed", self.coefficient_seed, 0)

    @property
    def coefficients(self) -> Floats:
        r""":math:`\beta_2`."""
        return np.random.default_rng(self.coefficient_seed).uniform(-1, 1, N_COVARIATES)

    def _means(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        mean, total = np.exp(x @ self.coefficients), x.sum(axis=1)
        return mean, mean * np.expm1(_ALPHA * (1 + total)), 0.1 * total

    def _paper_effect(self) -> float:
        return trial_mean(lambda total: np.expm1(_ALPHA * (1 + total)), self.coefficients)


@cache
def _first_matching_seed() -> int:
    effects = ((seed, Nonlinear(coefficient_seed=seed).true_effect) for seed in itertools.count())
    return next(seed for seed, effect in effects if abs(effect - 0.127) < 0.005)
