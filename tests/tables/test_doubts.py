"""Tables whose reading is in doubt say so, and their ordinary neighbours do not."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ecb_lib as ecb

pytestmark = pytest.mark.filterwarnings("error")


def tables(n=60, m=300, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n + m, 2)), columns=["x", "y"])
    return table[:n].assign(a=np.arange(n) % 2), table[n:].reset_index(drop=True)


def build(trial, external, **options):
    options = {"outcome": "y", "treatment": "a", "covariates": ["x"]} | options
    return ecb.HybridTrial.from_frames(trial, external, **options)


def filled(name, *cells):
    """The two tables, with these cells repeated down a column of each."""
    pairs = zip(tables(), cells, strict=True)
    return [table.assign(**{name: (list(c) * len(table))[: len(table)]}) for table, c in pairs]


SITES = [f"{country:02}{site:02}" for country in range(1, 6) for site in range(1, 4)]
UNEVEN = ["03", "007", "0304", "0305", *map(str, range(21, 32))]


@pytest.mark.parametrize(
    ("trial", "external", "role"),
    [
        (SITES, SITES, "trial_covariates"),
        (SITES, [*map(int, SITES)], "covariates"),
        ([*map(int, SITES)], SITES, "covariates"),
        (UNEVEN, UNEVEN, "covariates"),
    ],
)
def test_padded_codes_that_get_one_slope(trial, external, role):
    both, options = filled("site", trial, external), {"covariates": [], role: ["site"]}
    with pytest.warns(ecb.DataWarning, match="gets one slope.*kinds={'site': 'category'}"):
        assert getattr(build(*both, **options), role) == ("site",)
    assert len(getattr(build(*both, **options, kinds={"site": "category"}), role)) == 14


@pytest.mark.parametrize("word", ["<50", "≤ 50", ">1000", "BLQ", "not detected"])
@pytest.mark.parametrize("numbers", [["61", "340", "1500"], [0.7, 1.2], ["0,7", "1,2"]])
def test_measurements_that_are_mostly_beyond_a_limit(word, numbers):
    both = filled("x", *[[word] * 12 + numbers] * 2)
    with pytest.warns(ecb.DataWarning, match="'x' is mostly words.*limit of detection.*kinds="):
        data = build(*both)
    assert data.covariates == build(*both, kinds={"x": "category"}).covariates
    assert len(data.covariates) == len(numbers)


@pytest.mark.parametrize(
    "cells",
    [
        ["<50", "50-64", ">=65"],
        ["0", "1", *[">1"] * 3],
        ["1", "2a", "2b", "3a", "4"],
        ["F", "M", "9"],
    ],
)
def test_bands_and_stages_are_ordinary_categories(cells):
    assert len(build(*filled("x", cells, cells)).covariates) == len(set(cells)) - 1


def ending_in(labels, above="P{}"):
    """A registry whose last rows have these labels. They are not in its first column."""
    names = [above.format(i) for i in range(300 - len(labels))]
    return tables()[1].assign(label=names + labels)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta", "parquet"])
@pytest.mark.parametrize(
    "labels",
    [
        ["N", "Mean", "SD", "Min", "Max"],
        ["count", "mean", "std", "min", "25%", "50%", "75%", "max"],
        ["N = 297", "Median:", "Std. Dev."] * 2,
    ],
)
def test_rows_of_statistics_are_refused(tmp_path, suffix, labels):
    table, writer = ending_in(labels), {"xlsx": "excel", "dta": "stata"}.get(suffix, suffix)
    getattr(table, f"to_{writer}")(path := tmp_path / f"a.{suffix}")
    with pytest.raises(ecb.DataError, match=f"{labels[0]}.*summary statistics. Delete"):
        ecb.read_table(path)
    for given in table, table.set_index("label"):
        with pytest.raises(ecb.DataError, match="The external table ends in rows labelled"):
            build(tables()[0], given)


@pytest.mark.parametrize(
    ("labels", "above"),
    [(["N"], "P{}"), (["Median"], "north"), (["Min", "Max"], "north"), (["Mean (SD)"], "north")],
)
def test_one_or_two_such_rows_give_a_warning(tmp_path, labels, above):
    ending_in(labels, above).to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.warns(ecb.DataWarning, match="a.csv: .*like summary statistics"):
        table = ecb.read_table(path)
    with pytest.warns(ecb.DataWarning, match="like summary statistics"):
        assert build(tables()[0], table).n_external == 300


@pytest.mark.parametrize(
    ("labels", "above"),
    [
        (["Max"], "Anna"),
        (["SD"], "PD"),
        (["N"], "Y"),
        (["total"] * 20, "partial"),
        (["minimum", "average", "maximum"], "average"),
        (["N-01", "SD-02", "MAX-03"], "P{}"),
        (["Mean", "P1", "P2", "P3"], "Q{}"),
    ],
)
def test_patients_whose_labels_are_also_statistics(tmp_path, labels, above):
    ending_in(labels, above).to_csv(path := tmp_path / "a.csv", index=False)
    assert build(tables()[0], ecb.read_table(path)).n_external == 300


SURVIVAL = {"event": "died", "horizon": 15}


def followed(n=200, seed=0):
    """Survival with a strong prognostic factor, and censoring that the day of entry decides."""
    rng, both = np.random.default_rng(seed + 1), []
    for table in tables(n, 300, seed):
        time, entry = rng.exponential(10 * np.exp(1.5 * table.x)), rng.uniform(0, 14, len(table))
        y, died = np.minimum(time, 30 - entry), 1 * (time <= 30 - entry)
        both.append(table.assign(y=y, died=died, entry=entry))
    return both


@pytest.mark.parametrize("role", ["covariates", "trial_covariates", "strata"])
@pytest.mark.parametrize(
    "restated",
    [
        lambda t: 1 - t.died,
        lambda t: np.where(t.died, np.where(t.x > 0, "cancer", "stroke"), "none"),
        lambda t: np.where(t.died, 1, np.where(t.x > 0, 0, 2)),
        lambda t: (t.died == 1) & (t.y <= 15),
    ],
)
def test_a_copy_of_the_status_is_refused(role, restated):
    both = (table.assign(z=restated) for table in followed())
    with pytest.raises(ecb.DataError, match="'z' restates the status"):
        build(*both, **SURVIVAL, **{role: ["z"]})


@pytest.mark.parametrize("role", ["covariates", "trial_covariates"])
@pytest.mark.parametrize(
    ("restated", "what"),
    [
        (lambda t: t.died.mask(t.index < 3, 1 - t.died), "status"),
        (lambda t: (30.4 * t.y).round(), "time"),
        (lambda t: -np.log(t.y), "time"),
        (lambda t: t.y.clip(upper=15), "time"),
        (lambda t: t.y * t.died, "time"),
        (lambda t: t.y.round(1).astype(str), "time"),
    ],
)
def test_a_near_copy_or_a_copy_of_the_time_gives_a_warning(role, restated, what):
    both = (table.assign(z=restated) for table in followed())
    with pytest.warns(ecb.DataWarning, match=f"'z' restates the {what}"):
        build(*both, **SURVIVAL, **{role: ["z"]})


def test_a_copy_of_a_binary_outcome_gives_a_warning():
    both = (table.assign(z=1 - table.died) for table in followed())
    with pytest.warns(ecb.DataWarning, match="'z' restates the outcome"):
        build(*both, outcome="died", covariates=["x", "z"])


@pytest.mark.parametrize("n", [6, 10, 20, 200])
def test_baseline_covariates_restate_nothing(n):
    for seed in range(20):
        trial, external = followed(n, seed)
        trial = trial.assign(ill=trial.x < 0, pair=np.arange(n) // 2)
        roles = {"covariates": ["x", "entry"], "trial_covariates": ["ill"], "strata": "pair"}
        horizon = min(15, trial.groupby("a").y.max().min())
        with warnings.catch_warnings(action="ignore"):  # of other things, in so small a trial
            data = build(trial, external, event="died", horizon=horizon, **roles)
        assert "restates" not in " ".join(data.notes)


def with_postcodes(n, m, n_levels):
    return [t.assign(zip=[f"z{i // 2 % n_levels}" for i in range(len(t))]) for t in tables(n, m)]


@pytest.mark.parametrize("role", ["covariates", "trial_covariates"])
def test_thousands_of_levels(role):
    options = {role: ["zip"]}
    with pytest.raises(ecb.DataError, match=r"'zip' has 5,000 levels .* GB.* Group its levels"):
        build(*with_postcodes(60_000, 5000, 5000), **options)
    with pytest.warns(ecb.DataWarning, match="'zip' has 1,001 levels, so a fit will be slow"):
        assert len(getattr(build(*with_postcodes(2002, 2002, 1001), **options), role)) == 1000
    assert len(getattr(build(*with_postcodes(600, 600, 300), **options), role)) == 299


def test_thousands_of_strata_are_refused_only_by_what_needs_their_indicators():
    trial, external = (table.assign(y=table.y > 0) for table in tables(30_000))
    data = build(trial.assign(pair=trial.index // 2), external, covariates=[], strata="pair")
    by_arm = trial.groupby("a").y.mean()
    for method in ecb.Ancova(), ecb.PrognosticBorrowing():
        assert ecb.analyze(data, method).estimate == pytest.approx(by_arm[1] - by_arm[0])
    with pytest.raises(ecb.DataError, match=r"strata has 15,000 levels.*Ancova"):
        ecb.analyze(data, ecb.FullBorrowing())
