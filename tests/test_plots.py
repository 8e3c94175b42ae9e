"""The figures draw the numbers they are given, and leave text and Matplotlib's settings alone."""

from itertools import combinations
from types import SimpleNamespace

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import ecb_lib as ecb
from ecb_lib import plots

TABLE = pd.DataFrame(
    {"estimate": [1.0, 2.0], "ci_low": [-1.0, 1.5], "ci_high": [2.5, 4.0]}, index=["NB", "AIB"]
)
BALANCE = pd.DataFrame({"before": [0.8, -0.4], "after": [0.1, 0.0]}, index=["age", "sex"])
TIPPING = SimpleNamespace(
    table=pd.DataFrame({"ci_low": [0.5, -0.5], "ci_high": [1.5, 2.5]}, index=[0.0, 2.0]),
    estimate=1.0,
    effect="difference",
    null=0.0,
    alternative="two-sided",
    changes=(1.0,),
    break_even_bound=0.0,
    trial_only_ci=(-2.0, 3.0),
)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def data():
    return ecb.datasets.nsw()


@pytest.fixture(scope="module")
def fits(data):
    return {name: method.fit(data) for name, method in ecb.paper_methods(step=5).items()}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_mse_path_marks_the_chosen_k(fits, ax):
    plots.mse_path({name: fits[name] for name in ("AIB", "NB", "FB")}, ax)
    path, none, full = ax.lines
    assert_allclose(path.get_xydata(), fits["AIB"].path["mse"].reset_index())
    assert path.get_xdata()[path.get_markevery()].tolist() == [fits["AIB"].n_borrowed]
    # Borrowing nobody and borrowing everybody are the two ends of any uncalibrated path.
    assert_allclose([*none.get_xydata(), *full.get_xydata()], path.get_xydata()[[0, -1]], rtol=1e-5)
    assert legend(ax) == ["AIB", "NB", "FB"]


def test_fits_of_one_method_share_only_a_colour(fits, ax):
    plots.mse_path(dict.fromkeys("abc", fits["AIB"]), ax)
    assert all(same_color(line.get_color(), plots.COLORS["AIB"]) for line in ax.lines)
    assert len({line.get_marker() for line in ax.lines}) == 3


@pytest.mark.parametrize("name", ["NB", "FB", "AIB", "ACIB"])
def test_borrowed_splits_the_controls(data, fits, name, ax):
    fit = fits[name]
    plots.borrowed(data, fit, data.covariates[1], ax)
    left, taken, trial = (np.asarray(points.get_offsets()) for points in ax.collections)
    outcomes = fit.calibrated_outcomes if name == "ACIB" else data.external_y
    external = np.column_stack([data.external_x[:, 1], outcomes])
    assert_allclose(taken, external[np.sort(fit.borrowed)])
    assert_allclose(left, np.delete(external, fit.borrowed, axis=0))
    assert_allclose(trial[:, 1], data.trial_y[~data.treated])


@pytest.mark.filterwarnings("ignore::ecb_lib.DataWarning")
@pytest.mark.parametrize("calibration", [None, ecb.Calibration()])
def test_dropped_rows_do_not_shift_the_points(calibration, ax):
    rng = np.random.default_rng(0)
    trial = pd.DataFrame({"x": rng.normal(size=60), "y": rng.normal(size=60), "a": [0, 1] * 30})
    external = pd.DataFrame({"x": rng.normal(size=40), "y": rng.normal(size=40)})
    external.loc[[0, 7], "y"] = np.nan
    data = ecb.HybridTrial.from_frames(
        trial, external, outcome="y", treatment="a", covariates=["x"], missing="drop"
    )
    fit = ecb.InfluenceBorrowing(calibration=calibration).fit(data)
    rows = np.sort(fit.borrowed)
    taken = plots.borrowed(data, fit, ax=ax).collections[1].get_offsets()
    kept = external.dropna()
    if calibration:
        kept = kept.assign(y=fit.calibrated_outcomes)
    assert len(rows) > 0
    assert_allclose(taken, kept.loc[rows])
    assert len(plots.sorted_scores(fit, ax).lines[0].get_xdata()) == 38


def test_sorted_scores_marks_the_last_control_borrowed(fits, ax):
    fit = fits["AIB"]
    (line,) = plots.sorted_scores(fit, ax).lines
    assert_allclose(line.get_ydata(), sorted(fit.scores))
    assert_allclose(line.get_ydata()[line.get_markevery()], [fit.scores[fit.borrowed].max()])


def test_estimates_draws_each_interval_beside_its_name(ax):
    plots.estimates(TABLE, ax, reference=(0.2, 3.0), reference_label="Experiment")
    segments = [lines.get_segments()[0].tolist() for lines in ax.collections]
    assert segments == [[[-1, 0], [2.5, 0]], [[1.5, 1], [4, 1]]]
    assert [line.get_xydata().tolist() for line in ax.lines[1:]] == [[[1, 0]], [[2, 1]]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["NB", "AIB"]
    band = ax.patches[0].get_window_extent().transformed(ax.transData.inverted())
    assert_allclose(band.intervalx, [0.2, 3.0])
    assert legend(ax) == ["Experiment"]


def test_tipping_point_marks_only_the_bounds_that_are_reached(ax):
    plots.tipping_point(TIPPING, ax)
    corners = {tuple(point) for point in ax.collections[0].get_paths()[0].vertices}
    assert corners == {(0, 0.5), (0, 1.5), (2, -0.5), (2, 2.5)}
    assert legend(ax)[2:] == ["Trial alone", "Reaches zero at 1"]


def test_a_ratio_is_named_and_its_band_runs_off_where_it_has_no_limit(ax):
    table = pd.DataFrame({"ci_low": [0.5, 0], "ci_high": [1.5, np.inf]}, index=[0.0, 2.0])
    plots.tipping_point(SimpleNamespace(**vars(TIPPING) | {"table": table, "effect": "ratio"}), ax)
    corners = {tuple(point) for point in ax.collections[0].get_paths()[0].vertices}
    assert corners == {(0, 0.5), (0, 1.5), (2, 0), (2, ax.get_ylim()[1])}
    assert ax.get_ylabel() == "Ratio"


def test_balance_draws_before_and_after(ax):
    drawn = {line.get_label(): list(line.get_xdata()) for line in plots.balance(BALANCE, ax).lines}
    assert (drawn["Before"], drawn["After"]) == ([0.8, -0.4], [0.1, 0.0])


def test_each_plot_makes_its_own_axes_and_changes_no_setting(data, fits):
    plt.get_backend()  # Matplotlib records its choice of backend among the settings
    before = dict(mpl.rcParams)
    made = [
        plots.mse_path(fits),
        plots.borrowed(data, fits["AIB"]),
        plots.sorted_scores(fits["PPP"]),
        plots.estimates(TABLE),
        plots.tipping_point(TIPPING),
        plots.balance(BALANCE),
    ]
    assert len({ax.figure for ax in made}) == len(made)
    assert dict(mpl.rcParams) == before
    plt.close("all")


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.text("$_^{}\\a ", max_size=5))
def test_users_text_stays_text(fits, filling):
    name = rf"_$\nosuch{filling}$"  # drawing this as mathematics would raise
    figure = Figure()
    first, second, third, fourth = figure.subplots(4)
    y = np.random.default_rng(0).normal(size=(3, 20))
    data = ecb.HybridTrial(y[0, :, None], np.arange(20) < 10, y[1], y[0, :, None], y[2], (name,))
    plots.mse_path({name: fits["AIB"]}, first)
    plots.estimates(TABLE.rename({"NB": name}), second, reference=(0, 1), reference_label=name)
    plots.balance(BALANCE.rename({"age": name}), third)
    plots.borrowed(data, ecb.NoBorrowing().fit(data), name, fourth)
    figure.draw_without_rendering()
    assert legend(first) == legend(second) == [name]
    assert third.get_yticklabels()[0].get_text() == fourth.get_xlabel() == name


def test_no_two_methods_share_a_colour_marker_or_line_style():
    for first, second in combinations(map(plots.style, plots.COLORS), 2):
        assert all(first[key] != second[key] for key in first)


def test_bad_input_names_its_cause(data, fits, ax):
    with pytest.raises(ValueError, match="FB does not rank"):
        plots.sorted_scores(fits["FB"], ax)
    with pytest.raises(ValueError, match="no fits"):
        plots.mse_path({}, ax)
    for covariate in ("height", 99):
        with pytest.raises(ValueError, match=f"got '?{covariate}"):
            plots.borrowed(data, fits["AIB"], covariate, ax)
    with pytest.raises(ValueError, match="ci_low"):
        plots.estimates(TABLE.drop(columns="ci_low"), ax)
    with pytest.raises(ValueError, match="other data"):
        plots.borrowed(data, ecb.FullBorrowing().fit(ecb.datasets.nsw("psid2")), ax=ax)


@pytest.mark.parametrize(("alternative", "end"), [("greater", 0), ("less", 1)])
def test_a_one_sided_band_runs_from_its_limit_to_the_edge(ax, nsw, alternative, end):
    result = ecb.tipping_point(nsw, ecb.PrognosticBorrowing(), alternative=alternative)
    plots.tipping_point(result, ax)
    heights, limits = ax.collections[0].get_paths()[0].vertices[:, 1], result.table.iloc[:, end]
    assert set(heights) == {*limits, ax.get_ylim()[1 - end]}
