"""Simulated trials made of a user's own patients."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from ecb_lib.core.common import DataError, check_count
from ecb_lib.core.sample import Sample
from ecb_lib.core.trial import HybridTrial
from ecb_lib.designs.pilot import Source, fit_sources
from ecb_lib.designs.population import Seed


@dataclass(frozen=True)
class Resampled:
    """New trials like your own data, with an effect that you set.

    Both arms take their covariates, with replacement, from the trial's controls. Each outcome is
    made anew, since copies of a few patients would make noise look like signal. It is a fitted
    mean, from the regression of :class:`~ecb_lib.PrognosticBorrowing`, plus a leave-one-out
    residual dealt at random. A binary outcome is drawn from the fitted risk. The external
    controls are made in the same way, from their prognostic score.

    So the noise is alike for all the patients of a source, a continuous outcome can leave its
    natural range, and the new trials have no strata. Fewer than ten controls are given their mean
    alone. A plan is no surer than its pilot: :doc:`/book/17-planning` shows how far it can be off.

    Parameters
    ----------
    data : HybridTrial
        With a continuous or binary outcome.
    effect : float
        Added to the treated outcomes. For a binary outcome, it is the change in the average risk.
    shift : float
        Added to the external outcomes in the same way, on top of any bias that they have.
    exchangeable : bool
        Draw the external controls from the trial's controls too, so that ``shift`` is their only
        bias. Otherwise the gap fitted in ``data``, chance included, becomes a true bias.
    n_treated, n_controls, n_external : int, optional
        By default, the sizes in ``data``.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> design = ecb.designs.Resampled(ecb.datasets.nsw(), effect=2, n_controls=80)
    >>> design.true_effect, design.draw(seed=0).n_controls
    (2.0, 80)
    """

    data: HybridTrial
    _: KW_ONLY
    effect: float = 0.0
    shift: float = 0.0
    exchangeable: bool = False
    n_treated: int | None = None
    n_controls: int | None = None
    n_external: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.data, HybridTrial):
            raise TypeError(f"data must be a HybridTrial; got {type(self.data).__name__}.")
        if self.data.outcome_type == "survival":
            raise DataError(
                "Resampled cannot set an effect on censored times. The book's chapter on planning "
                "simulates a survival trial from your own numbers or your external table."
            )
        for name, minimum in ("n_treated", 2), ("n_controls", 2), ("n_external", 1):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), minimum)
        for name in "effect", "shift":
            if not np.isfinite(value := getattr(self, name)):
                raise ValueError(f"{name} must be a finite number; got {value!r}.")

    @property
    def true_effect(self) -> float:
        """The average treatment effect."""
        return float(self.effect)

    def draw(self, seed: Seed = 0) -> HybridTrial:
        """Simulate one trial."""
        rng, data = np.random.default_rng(seed), self.data
        own, (controls, pool) = ~data.treated, self._sources
        own_x, pool_x = data.trial_x[own], data.external_x
        if self.exchangeable:
            pool, pool_x = controls, own_x
        n_treated = self.n_treated or data.n_treated
        treated = np.arange(n_treated + (self.n_controls or data.n_controls)) < n_treated
        everyone = np.ones(self.n_external or data.n_external, dtype=bool)
        rows, trial_y = controls.draw(treated, self.effect, rng)
        pool_rows, external_y = pool.draw(everyone, self.shift, rng)
        return HybridTrial(
            own_x[rows],
            treated,
            trial_y,
            pool_x[pool_rows],
            external_y,
            data.covariates,
            trial_only_x=None if data.trial_only_x is None else data.trial_only_x[own][rows],
            trial_covariates=data.trial_covariates,
        )

    @cached_property
    def _sources(self) -> tuple[Source, Source]:
        return fit_sources(Sample.of(self.data))
