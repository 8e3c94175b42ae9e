"""The planning chapter's own cells, run with other plans."""

import re
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from scipy.stats import binom
from statsmodels.stats.power import TTestIndPower
from statsmodels.stats.proportion import power_proportions_2indep, proportion_confint

import ecb_lib as ecb
from book.student import assigned, statements, tags

BOOK = Path(__file__).parents[2] / "book"
NOTEBOOK = nbformat.read(BOOK / "17-planning.ipynb", as_version=4)
CELLS = [cell for cell in NOTEBOOK.cells if cell.cell_type == "code"]
(PLAN,) = (i for i, cell in enumerate(CELLS) if "plan" in tags(cell))
(TABLE,) = (i for i, cell in enumerate(CELLS) if "display(describe_design()" in cell.source)
PLAIN = {"n_covariates": 0, "r2_ancova": 0, "r2_prognostic": 0, "bound": None}
REGISTRY = pd.read_csv(BOOK / "example" / "registry.csv")[:300]
BINARY = {"outcome": "binary", "bound": 0.05}
SURVIVAL = {"outcome": "survival", "bound": 1}

pytestmark = pytest.mark.filterwarnings("error::ecb_lib.DataWarning")


def run(*, to=TABLE, **changes):
    """Edit the plan, and run it with the cells that it needs. Return what the chapter then holds.

    ``text`` has every sentence that was shown, and ``table`` the last table.
    """
    changes = {"n_trials": 20} | changes
    shown, names = [], {"__name__": __name__, "changes": changes}
    formula = next(cell for cell in CELLS if "def formula_power" in cell.source)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", [str(BOOK), *sys.path])
        patch.setattr("IPython.display.display", lambda *things: shown.extend(things))
        for cell in CELLS[0], formula, *CELLS[PLAN - 1 : to + 1]:
            source = cell.source
            if cell is CELLS[PLAN]:
                for name in changes:
                    source = assigned(source, name, f"changes[{name!r}]")
            exec(source, names)
    tables = [thing for thing in shown if isinstance(thing, pd.DataFrame)]
    text = " ".join(thing.data for thing in shown if not isinstance(thing, pd.DataFrame))
    return SimpleNamespace(**names | {"text": text, "table": tables[-1] if tables else None})


def assert_rate(plan, measure, analysis, expected, multiple=0):
    found = plan.simulated[measure, multiple].loc[analysis, "power"]
    assert abs(found - expected) < 3 * np.sqrt(expected * (1 - expected) / plan.n_trials)


def large_trial(plan, analysis="Prognostic", bias=0):
    design = plan.Planned(plan.population(analysis), 20_000, 20_000, plan.effect, bias)
    return design.draw(np.random.default_rng(0))


def r_squared(data):
    own = ~data.treated
    return sm.OLS(data.trial_y[own], sm.add_constant(data.trial_x[own])).fit().rsquared


@pytest.mark.parametrize("difference", [5, -5])
def test_a_continuous_plan_is_a_t_test_in_either_direction(difference):
    plan = run(**PLAIN, mean_difference=difference, outcome_sd=10, power=0.9, n_trials=300)
    question = {"effect_size": 0.5, "alpha": 0.025, "alternative": "larger"}
    for ratio in 1, 2, 3:
        exact = TTestIndPower().power(nobs1=plan.needed["ANCOVA", ratio], ratio=ratio, **question)
        assert 0.899 < exact < 0.91  # the formula approximates the noncentral t
    exact = TTestIndPower().power(nobs1=plan.n0, ratio=2, **question)
    assert_rate(plan, "Power", "ANCOVA", exact)
    assert_rate(plan, "Type I error", "Prognostic", 0.025)
    assert f"difference is {'above' if difference > 0 else 'below'} 0" in plan.text


@pytest.mark.parametrize(("control", "treated"), [(0.1, 0.3), (0.4, 0.2)])
def test_a_binary_plan_has_the_power_of_two_proportions(control, treated):
    plan = run(**BINARY | PLAIN, control_risk=control, treated_risk=treated, n_trials=300)

    def exact(n0, ratio):
        sizes = {"nobs1": ratio * n0, "ratio": 1 / ratio}
        return power_proportions_2indep(treated - control, control, **sizes).power

    for ratio in 1, 2, 3:
        assert 0.8 <= exact(plan.needed["ANCOVA", ratio], ratio) < 0.825
    assert_rate(plan, "Power", "ANCOVA", exact(plan.n0, 2))
    assert_rate(plan, "Type I error", "ANCOVA", 0.025)


def test_a_survival_plan_has_the_closed_form_size():
    plan = run(**SURVIVAL | PLAIN, control_median=10, hazard_ratio=0.5, horizon=20, n_trials=200)
    rates = np.log(2) / 10 * np.array([0.5, 1])
    alive = np.exp(-20 * rates)
    means, variances = (1 - alive) / rates, (1 - 40 * rates * alive - alive**2) / rates**2
    assert plan.effect == pytest.approx(means[0] - means[1])
    exact = (1.95996 + 0.84162) ** 2 * (variances @ [1 / 2, 1]) / plan.effect**2
    assert 0 < plan.n0 - exact < 2
    assert_rate(plan, "Power", "ANCOVA", 0.8)
    assert "RMST to time 20" in plan.text and "hazard ratio of 0.5" in plan.text


def test_censoring_widens_the_formula_as_much_as_the_simulated_trials():
    plan, complete = run(**SURVIVAL, dropout=0.6), run(**SURVIVAL, to=TABLE - 1)
    data = large_trial(plan)
    for rows, mean in (data.treated, plan.effect), (~data.treated, 0):
        expected = plan.variance(plan.control_mean + mean)
        assert data.trial_y[rows].var() == pytest.approx(expected, rel=0.04)
    assert plan.variance(plan.control_mean) > 1.08 * complete.variance(plan.control_mean)
    assert "Controls to enrol" not in plan.table.index

    rng, seen = np.random.default_rng(0), 0
    for n, ratio in (plan.n1, 0.6), (plan.n0, 1):
        time, end = rng.exponential(12 / np.log(2) / ratio, 10**6), rng.uniform(0, 24, 10**6)
        seen += n * np.mean(time < np.where(rng.random(10**6) < 0.6, end, 24))
    events = plan.table.loc["Their expected events by the horizon", "ANCOVA"]
    assert events == pytest.approx(seen, abs=0.8)


@pytest.mark.parametrize("method", [ecb.Ancova(), ecb.PrognosticBorrowing(bound=1)])
def test_pseudo_values_get_the_test_of_a_survival_outcome(method):
    plan, rng = run(**SURVIVAL, to=PLAN + 1), np.random.default_rng(0)
    x, arm = rng.normal(size=(300, 1)), np.arange(90) < 60
    time, event = rng.exponential(20 * np.exp(x[:, 0] / 2)), rng.random(300) < 0.8
    y = plan.pseudo_values(time, event, arm)
    table = pd.DataFrame({"x": x[:, 0], "time": time, "event": event})
    roles = {"outcome": "time", "event": "event", "treatment": "arm", "covariates": ["x"]}
    real = ecb.HybridTrial.from_frames(table[:90].assign(arm=arm), table[90:], horizon=24, **roles)
    as_planned = ecb.HybridTrial(x[:90], arm, y[:90], x[90:], y[90:])
    ours, theirs = (ecb.analyze(data, method).p_value for data in (as_planned, real))
    assert ours == pytest.approx(theirs)


@pytest.mark.parametrize("changes", [{}, BINARY, SURVIVAL | {"dropout": 0.3}], ids=str)
def test_the_simulated_patients_are_those_of_the_plan(changes):
    plan = run(**changes, r2_ancova=0.1, r2_prognostic=0.3, n_external=20_000, to=TABLE - 1)
    for analysis, r2 in ("ANCOVA", 0.1), ("Prognostic", 0.3):
        data = large_trial(plan, analysis, bias=plan.bound)
        assert r_squared(data) == pytest.approx(r2, abs=0.02)
    groups = data.trial_y[data.treated], data.trial_y[~data.treated], data.external_y
    for y, above in zip(groups, (plan.effect, 0, plan.bound), strict=True):
        assert abs(y.mean() - plan.control_mean - above) < 4 * y.std() / np.sqrt(len(y))


def test_the_bounded_method_follows_the_formula_and_fails_beyond_its_bound():
    plan = run(mean_difference=-30, bound=10, n_controls=25, allocation=4, n_trials=200)
    for multiple in 0, 1, 2:
        expected = plan.formula_power(100, 25, plan.summary_for("Prognostic"), 10, 10 * multiple)
        assert_rate(plan, "Power", "Bounded", expected, multiple)
    assert_rate(plan, "Type I error", "Bounded", 0.025, multiple=1)
    assert plan.simulated["Type I error", 2].loc["Bounded", "power"] > 0.06
    assert plan.table.loc["Controls"].tolist() == [25, 25, 25]
    # Low external outcomes hide a fall, and high ones flatter it.
    assert "Power (%), bias at the bound (−10)" in plan.table.index
    assert "Type I error (%), bias at twice the bound (+20)" in plan.table.index
    more = int(re.search(r"falls short of the target of 80%.*n_controls = (\d+)", plan.text)[1])
    assert more == pytest.approx(plan.needed["Bounded, worst bias", 4], rel=0.25)


def test_a_margin_is_tested_and_dropout_is_made_up_for():
    plan = run(**PLAIN, mean_difference=0, null=30, dropout=0.2, n_trials=200)
    assert plan.needed == run(**PLAIN, mean_difference=30, to=TABLE - 1).needed
    assert_rate(plan, "Power", "Prognostic", 0.8)
    assert_rate(plan, "Type I error", "Prognostic", 0.025)
    assert "difference is below 30" in plan.text
    assert plan.table.loc["Controls to enrol", "ANCOVA"] == np.ceil(plan.n0 * 1.25)


def test_with_no_bound_nothing_speaks_of_one():
    plan = run(bound=None)
    assert list(plan.table) == ["ANCOVA", "Prognostic"]
    assert list(plan.table.index[-2:]) == ["Power (%)", "Type I error (%)"]
    assert plan.n0 == plan.needed["Prognostic", 2]
    assert "bound" not in re.sub(r"[^.]*no bound[^.]*\.", "", plan.text)


@pytest.mark.parametrize(
    ("bound", "words"),
    [(0.1, "cuts the control arm"), (12, "enlarges the control arm"), (60, "saves no controls")],
)
def test_the_sentence_on_the_sizes_follows_the_bound(bound, words):
    plan = run(bound=bound, n_external=3000, allocation=3, to=TABLE - 1)
    assert words in plan.text
    assert ("floor" in plan.text) == (10 in plan.needed.values())
    cost = plan.needed["Bounded, worst bias", 3] - plan.needed["Prognostic", 3]
    assert (f"enlarges the control arm by {cost}*" in plan.text) == (cost > 0)
    assert ("Consider `bound = None`" in plan.text) == (cost >= 0)


def test_the_highest_type_i_error_comes_with_what_the_trials_cannot_exclude():
    plan = run()
    names = plan.judge_errors.__globals__

    def verdict(rejections):
        rates = {"power": np.array([4, 5, rejections]) / 200, "n_failed": 0}
        rates = pd.DataFrame(rates, index=list(plan.analyses))
        names.update(n_trials=200, simulated={("Type I error", 1): rates})
        return plan.judge_errors()

    low, high = 100 * np.array(proportion_confint(10, 200, method="beta"))
    assert verdict(10).endswith(
        f"is 5.0%, in the column Bounded, with a 95% interval of {low:.1f} to {high:.1f}%. So 200 "
        f"trials exclude a true rate above {high:.1f}%, but cannot exclude one between 2.5% and "
        "that."
    )
    assert "Raise `n_trials`" in verdict(11) and "cannot exclude" not in verdict(11)
    alarm = next(k for k in range(200) if "clearly above 2.5%** for: Bounded" in verdict(k))
    chance = 3 * binom.sf([alarm - 1, alarm - 2], 200, 0.025)  # of that many in any of three
    assert chance[0] < 0.001 < chance[1]


def test_a_trial_that_is_far_too_small_is_sent_to_the_formulas_size_or_more():
    plan = run(mean_difference=5, null=10, bound=None, n_controls=20)
    assert int(re.search(r"n_controls = (\d+)", plan.text)[1]) >= plan.needed["Prognostic", 2]


def test_a_large_bias_in_survival_is_not_taken_for_other_units():
    plan = run(outcome="survival", hazard_ratio=1.5, bound=8)  # a warning is an error here
    assert plan.effect < 0 and "difference is below 0" in plan.text


def test_a_size_at_the_floor_is_called_so():
    plan = run(mean_difference=200, to=TABLE - 1)
    assert set(plan.needed.values()) == {10} and "floor" in plan.text


def test_an_external_table_is_held_fixed_and_the_trial_moves():
    plan = run(external_table=REGISTRY, r2_ancova=0.1, r2_prognostic=0.95)
    data = large_trial(plan, bias=8)
    for drawn in data, replace(plan.designs[1][0], bias=-16).draw(np.random.default_rng(1)):
        patients = sorted(zip(drawn.external_y, drawn.external_x[:, 0], strict=True))
        assert patients == sorted(zip(REGISTRY["walk"], REGISTRY["age"], strict=True))
    controls = data.trial_y[~data.treated]
    assert controls.mean() == pytest.approx(REGISTRY["walk"].mean() - 8, abs=2.5)
    assert controls.std() == pytest.approx(REGISTRY["walk"].std(), rel=0.02)
    # The table was made with noise of SD 45, so no score can explain more than the rest.
    assert 0.6 < plan.registry.r2["Prognostic"] < 1 - 45**2 / REGISTRY["walk"].var() + 0.03
    assert r_squared(large_trial(plan, "ANCOVA")) == pytest.approx(0.1, abs=0.02)
    assert plan.table.loc["External controls", "Bounded"] == 300 and "held fixed" in plan.text


@pytest.mark.parametrize("r2_ancova", [0.12, 0.9])
def test_a_table_with_no_curve_in_it_credits_the_score_with_no_gain(r2_ancova):
    x = np.random.default_rng(0).normal(size=(2000, 3))
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": 50 * x.sum(axis=1)})
    given = {"external_table": table, "columns": {"outcome": "y", "covariates": ["a", "b"]}}
    plan = run(**given, r2_ancova=r2_ancova, r2_prognostic=0.95, to=TABLE - 1)
    assert plan.r2["ANCOVA"] == pytest.approx(min(r2_ancova, 2 / 3), abs=0.03)
    assert plan.r2["Prognostic"] == pytest.approx(plan.r2["ANCOVA"], abs=0.005)
    assert "gain no more over ANCOVA" in plan.text and "hardly better than ANCOVA" in plan.text


def test_a_survival_table_gives_its_kaplan_meier_mean():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": rng.weibull(2, 200) * 20, "died": 1 * (rng.random(200) < 0.7)})
    columns = {"outcome": "time", "event": "died", "covariates": []}
    plan = run(**SURVIVAL, external_table=table, columns=columns)
    curve = KaplanMeierFitter().fit(table["time"], table["died"])
    assert plan.control_mean == pytest.approx(restricted_mean_survival_time(curve, 24), rel=1e-3)
    assert "Your own numbers give the controls a mean of 12.98" in plan.text


def test_a_survival_table_gives_the_shape_of_its_curve_too():
    """Half relapse early and the rest never, which no constant hazard describes."""
    time = np.append(np.random.default_rng(0).uniform(1, 6, 150), np.full(150, 30))
    table = pd.DataFrame({"time": time, "died": 1 * (time < 30)})
    columns = {"outcome": "time", "event": "died", "covariates": []}
    plan = run(**SURVIVAL, external_table=table, columns=columns, to=TABLE - 1)
    restricted = np.minimum(time, 24)
    assert plan.variance(plan.control_mean) == pytest.approx(restricted.var(), rel=0.01)
    order = np.append(0, np.sort(restricted))
    treated = np.diff(order) @ np.linspace(1, 0, 301)[:-1] ** plan.hazard_ratio
    assert plan.control_mean + plan.effect == pytest.approx(treated, rel=0.002)
    data = large_trial(plan)
    assert data.trial_y[~data.treated].std() == pytest.approx(restricted.std(), rel=0.01)
    assert data.trial_y[data.treated].mean() == pytest.approx(treated, rel=0.02)
    assert not plan.possible(0.5)  # nobody relapses that soon, at any hazard ratio


def test_a_bias_that_no_risk_can_have_is_left_blank():
    table = REGISTRY.assign(walk=1 * (np.arange(300) < 24))
    plan = run(**BINARY, external_table=table)
    assert "from 0.08 on control to 0.28 on treatment" in plan.text
    assert plan.control_mean == pytest.approx(0.08)
    assert set(plan.table.loc["Power (%), bias at twice the bound (+0.1)"]) == {"–"}
    assert "A dash marks" in plan.text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"power": 90}, "power = 90 .* 0.9 for 90%"),
        ({"alpha": 2.5}, "alpha = 2.5 .* 0.025"),
        ({"outcome": "count"}, "continuous"),
        ({"outcome": "binary"}, "bound = 8 .* difference in risk"),
        (BINARY | {"control_risk": 30}, "control_risk = 30"),
        (BINARY | {"null": -0.4}, "no room"),
        (BINARY | {"r2_prognostic": 0.7}, "too high .* 0.57 or less"),
        (SURVIVAL | {"hazard_ratio": 1}, "equals null"),
        (SURVIVAL | {"bound": 30}, "less than the horizon"),
        ({"bound": -8}, "above 0"),
        ({"mean_difference": 0.003}, "units"),
        ({"r2_ancova": 40}, "r2_ancova = 40"),
        ({"n_covariates": 0}, "must be 0"),
        ({"allocation": "2:1"}, "such as 2 for 2:1"),
        ({"n_controls": 30.5}, "whole number"),
        ({"external_table": "registry.csv"}, "read_table"),
        ({"external_table": REGISTRY.drop(columns="age")}, "lacks 'age'"),
        ({"external_table": REGISTRY.assign(sex=None)}, "'sex' is missing in 300"),
        ({"external_table": REGISTRY.assign(sex=REGISTRY["patient"])}, "too few"),
        (BINARY | {"external_table": REGISTRY}, "must be 1 or 0"),
        (SURVIVAL | {"external_table": REGISTRY}, "'event'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_plan_that_cannot_be_meant_is_refused(changes, words):
    with pytest.raises((ValueError, TypeError), match=words):
        run(**changes)


def test_each_setting_is_set_in_the_plan_alone_and_no_later_prose_is_the_examples():
    settings = [s.targets[0].id for s in statements(CELLS[PLAN].source) if hasattr(s, "targets")]
    for cell in CELLS[:PLAN] + CELLS[PLAN + 1 :]:
        assert [n for n in settings if n != "seed" and assigned(cell.source, n, 0)] == []
    # A reader's notebook keeps the book's own numbers in its prose, whatever the plan.
    text = "\n".join(cell.source for cell in NOTEBOOK.cells)
    assert "{eval}" not in text[text.index(CELLS[PLAN].source) : text.index("## Exercises")]


def test_no_visible_line_is_wider_than_the_page():
    visible = [cell for cell in CELLS if not {"hide-input", "remove-cell"} & set(tags(cell))]
    assert [line for cell in visible for line in cell.source.splitlines() if len(line) > 84] == []
