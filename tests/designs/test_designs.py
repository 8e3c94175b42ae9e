from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import ecb_lib as ecb
from ecb_lib import designs

LARGE = {"n_treated": 40_000, "n_controls": 40_000, "n_external": 10}


def difference_in_means(data):
    arms = data.trial_y[data.treated], data.trial_y[~data.treated]
    return arms[0].mean() - arms[1].mean(), np.sqrt(sum(arm.var() / len(arm) for arm in arms))


def test_true_effects_are_the_papers():
    assert round(designs.Linear().true_effect, 3) == 0.246
    design = designs.Nonlinear()
    earlier = [designs.Nonlinear(coefficient_seed=s) for s in range(design.coefficient_seed)]
    assert abs(design.true_effect - 0.127) < 0.005
    assert all(abs(other.true_effect - 0.127) >= 0.005 for other in earlier)


@pytest.mark.parametrize("family", [designs.Linear, designs.Nonlinear])
def test_true_effect_is_the_mean_of_the_individual_effects(family):
    data, null = family(**LARGE).draw(0), family(effect=0, **LARGE).draw(0)
    effects = (data.trial_y - null.trial_y)[data.treated]
    assert abs(effects.mean() - family().true_effect) < 4 * effects.std() / np.sqrt(len(effects))


@pytest.mark.parametrize("family", [designs.Binary, designs.Survival])
def test_true_effect_is_what_a_large_trial_finds(family):
    estimate, error = difference_in_means(family(**LARGE | {"n_external": 200}).draw(0))
    assert abs(estimate - family().true_effect) < 4 * error < family().true_effect / 5


def test_linear_design_follows_its_formulas():
    design = designs.Linear(n_treated=10_000, n_controls=5_000, n_external=50_000, delta=2)
    data = design.draw(0)
    x = np.vstack([data.trial_x, data.external_x])
    assert np.abs(x).max() < 2
    source = LogisticRegression(C=1e6).fit(x, np.arange(len(x)) < 15_000)
    np.testing.assert_allclose(source.coef_[0], 0.345, atol=0.05)
    assert source.intercept_[0] == pytest.approx(-1.382, abs=0.05)
    external = LinearRegression().fit(data.external_x, data.external_y)
    np.testing.assert_allclose(external.coef_, design.coefficients + 0.1, atol=0.03)
    assert np.std(data.external_y - external.predict(data.external_x)) == pytest.approx(1.2, 0.02)


def test_one_seed_gives_the_same_patients_at_every_bias():
    base = designs.Nonlinear(delta=0)
    plain, moved = base.draw(3), replace(base, delta=2, shift=5, shifted_share=0.2).draw(3)
    np.testing.assert_array_equal(plain.trial_y, moved.trial_y)
    expected = 0.2 * plain.external_x.sum(axis=1) + 5 * (np.arange(1000) < 200)
    np.testing.assert_allclose(moved.external_y - plain.external_y, expected, atol=1e-9)


def test_skewed_noise_keeps_mean_and_spread():
    design = designs.Linear(noise="skewed", effect=0, **LARGE)
    data = design.draw(0)
    noise = data.trial_y - data.trial_x @ design.coefficients
    np.testing.assert_allclose(
        [noise.mean(), noise.std(), (noise**3).mean() / 4], [0, 1, 0.5], atol=0.05
    )


@pytest.mark.parametrize(
    ("design", "polynomial", "sd"),
    [
        (designs.Example1(), [2.5, -0.9], 0.5),
        (designs.Example2("a"), [3, -2], 0.4),
        (designs.Example2("b"), [1, -2, 2], 0.4),
    ],
)
def test_examples_follow_their_formulas(design, polynomial, sd):
    data = design.draw(0)
    noise = (data.external_y - np.polyval(polynomial, data.external_x[:, 0]))[:195]
    assert (data.n_controls, data.n_external) == (100, 200)
    assert np.sqrt(np.mean(noise**2)) == pytest.approx(sd, rel=0.2)
    fit = ecb.NoBorrowing().fit(data)
    assert abs(fit.estimate - design.true_effect) < 4 * fit.plugin_se


@pytest.mark.parametrize(
    ("family", "effect"), [(designs.Linear, 2.0), (designs.Binary, 0.2), (designs.Binary, -0.1)]
)
def test_resampled_trials_have_the_effect_and_shift_asked_for(family, effect):
    source = family().draw(0)
    sizes = LARGE | {"n_external": 40_000}
    data = designs.Resampled(source, effect=effect, shift=effect, exchangeable=True, **sizes).draw(
        0
    )
    estimate, error = difference_in_means(data)
    assert abs(estimate - effect) < 4 * error
    assert abs(data.external_y.mean() - data.trial_y[~data.treated].mean() - effect) < 4 * error
    assert data.outcome_type == source.outcome_type
    own = designs.Resampled(source).draw(0)
    assert set(own.external_x[:, 0]) <= set(source.external_x[:, 0])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: designs.Linear(n_controls=1), "n_controls"),
        (lambda: designs.Linear(noise="t"), "noise"),
        (lambda: designs.Linear(shifted_share=20), "shifted_share"),
        (lambda: designs.Example2("c"), "case"),
        (lambda: designs.Resampled(designs.Linear().draw(0), shift=np.nan), "shift"),
        (lambda: designs.Resampled(designs.Survival().draw(0)), "censored"),
        (lambda: designs.Resampled(designs.Binary().draw(0), effect=0.9).draw(0), "cannot change"),
    ],
)
def test_bad_settings_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()
