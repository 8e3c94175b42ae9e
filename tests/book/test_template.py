"""With only its settings edited, the template says what is true of other people's data."""

import re
import runpy

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

import ecb_lib as ecb
from book.template import BOOK, CELLS, flat, run

QUICK = {"N_REPEATS": 19, "N_REPEATS_OTHERS": 19, "ID": None, "STRATA": None}
ARMS = {"treatment": "arm", "treated": "new"}
MARKUP = r"<i>$\nosuch$ &amp;"  # as mathematics it would raise, and as HTML it would vanish


def patients(n, seed, *, trial=False, longest=30, shift=0.0):
    rng = np.random.default_rng(seed)
    age, sex = rng.normal(60 if trial else 64, 8, n).round(1), rng.choice(["f", "m"], n)
    time, end = rng.exponential(12 * np.exp(shift - (age - 60) / 20)), rng.uniform(4, longest, n)
    table = pd.DataFrame({"age": age, "sex": sex, "months": np.minimum(time, end).round(2)})
    table["died"] = 1 * (time <= end)
    table["bleed"] = np.where(rng.random(n) < 0.07, "yes", "no")
    table["score"] = (age / 10 + rng.normal(size=n)).round(2)
    return table.assign(arm=np.where(np.arange(n) % 3, "new", "usual")) if trial else table


def analyse(folder, trial, sources, columns, until=None, **settings):
    trial.to_csv(folder / "trial.csv", index=False)
    files = {name: folder / f"source {i}.csv" for i, name in enumerate(sources)}
    for name, file in files.items():
        sources[name].to_csv(file, index=False)
    columns = {"covariates": ["age", "sex"]} | ARMS | columns
    given = {"TRIAL_FILE": folder / "trial.csv", "EXTERNAL_FILES": files, "COLUMNS": columns}
    return run(QUICK | given | settings, until)


def said_once(found):
    """Each warning is given once, is not repeated by a summary, and is in the report."""
    assert ".py" not in found.warned and "the example" not in found.shown
    for message in found.log.warnings:
        assert found.warned.count(message) == 1
        assert flat(found.report).count(flat(message)) == found.shown.count(flat(message)) == 1
    assert not re.search(r"\b(inf|nan|NaN)\b", found.shown)
    assert not re.search(r"tipping_point|choice of k\b", flat(found.report))


@pytest.mark.filterwarnings("ignore:The control arm has")
def test_a_binary_trial_with_a_ratio_and_a_margin(tmp_path):
    trial, registry = patients(300, 1, trial=True), patients(500, 2)
    question = {"EFFECT": "ratio", "MARGIN": 1.8, "ALTERNATIVE": "less", "LEVEL": 0.975}
    columns = {"outcome": "bleed", "event_label": "yes"}
    found = analyse(tmp_path, trial, {"Registry": registry}, columns, BOUND=0.02, **question)
    report, result = flat(found.report), found.result
    said_once(found)
    assert "fewer than 10 events" in found.warned and "at: return ecb.diagnose(" in found.warned

    asked = {name.lower().replace("margin", "null"): value for name, value in question.items()}
    (tipping,) = found.tipping
    for bound in 0, 0.02:
        there = ecb.analyze(found.data, ecb.PrognosticBorrowing(bound=bound), **asked)
        assert tipping.interval(bound) == pytest.approx(there.ci)
    verdict = "lies below" if result.ci[1] < 1.8 else "contains"
    groups = trial.query("arm == 'new'"), trial.query("arm == 'usual'"), registry
    events = [group["bleed"] == "yes" for group in groups]
    arms = ecb.analyze(found.data, found.METHOD).arms
    both = ecb.analyze(found.data, found.METHOD, effect="ratio").ci
    rows = result.to_frame()
    reach = np.log(rows["ci_high"] / rows["estimate"])
    gains = reach["Prognostic"] / reach
    for phrase in (
        "'bleed', a binary outcome in which an event is 'yes'",
        "the treated arm is 'new' (200 patients analysed), and the control arm is 'usual' (100)",
        "Margin. A risk ratio of 1.8.",
        "is 1.8 or more, against the alternative that it is below 1.8, at the one-sided 2.5% level",
        "0.02, as a difference in risk",
        f"upper limit of its one-sided 97.5% interval is {result.ci[1]:.2f}",
        f"p = {result.p_value:.3f}",
        f"The interval {verdict} the margin of 1.8",
        "one-sided 97.5% interval for the risk ratio, by prognostic borrowing",
        "It was not run, because it tests no effect",
        "Events, n (%) " + " ".join(f"{e.sum()} ({100 * e.mean():.1f})" for e in events),
        " ".join(f"{group['age'].mean():.1f} ({group['age'].std():.1f})" for group in groups),
        f"sex: f, n (%) {(groups[0]['sex'] == 'f').sum()} (",
        f"ecb_lib {ecb.__version__}",
        "The interval is a score interval",
        f"to {arms.loc['control', 'ci_high']:.3f}) on control, with two-sided 95% intervals",
        f"is {gains['trial only']:.2f} times as wide as that of the same method without external "
        f"controls, and {gains['ANCOVA']:.2f} times as wide as ANCOVA's.",
        "estimate SE of log 97.5% interval",
        "The row “Unadjusted”",
        f"Its two-sided 95% interval is {both[0]:.3f} to {both[1]:.2f}.",
        "standard errors of the HC2 type. The interval is a score interval",
        "need not have the better limit",
    ):
        assert phrase in report
    assert report.index("a ranking can sort") in range(report.index("AIB."), report.index("ACIB."))
    assert "metres" not in found.shown  # the example's unit, which a risk does not have
    assert found.ax.get_xlabel() == "Bound on the bias (difference in risk)"


SURVIVAL = {"outcome": "months", "event": "died", "horizon": 18}


def rmst(table):
    curve = KaplanMeierFitter().fit(table["months"], table["died"])
    return restricted_mean_survival_time(curve, t=18)


def test_a_survival_trial_with_two_sources(tmp_path):
    trial = patients(180, 3, trial=True).assign(id=lambda table: table.index)
    sources = {"North": patients(150, 4, longest=60), "South": patients(200, 5, shift=-1.5)}
    sources["South"].loc[0, ["months", "died"]] = 25, 0
    # Both number their patients from 0, and one writes its headings otherwise.
    given = {name: table.assign(id=table.index) for name, table in sources.items()}
    given["South"] = given["South"].rename(columns=str.upper)
    found = analyse(tmp_path, trial, given, SURVIVAL, BOUND=1, UNIT="months", ID="id")
    report = flat(found.report)
    said_once(found)

    north, south = np.split(found.data.external_y, [150])
    assert (north.mean(), south.mean()) == pytest.approx([*map(rmst, sources.values())], abs=0.02)
    assert "With the source 'South': The data contradict the bound of 1" in found.warned
    assert "'North': The data contradict" not in found.warned
    method = ecb.PrognosticBorrowing(bound=50)
    with pytest.warns(ecb.DataWarning):
        gaps = [method.fit(one).details["disagreement"] for one in found.sources.values()]
    shown = re.search(r"Gap \(SE\) (\S+) \(\S+ (\S+) \(", report).groups()
    assert [*map(float, shown)] == pytest.approx(gaps, abs=0.05) and gaps[1] > 4 > abs(gaps[0])
    stacked = found.results["Prognostic, bound 1"].fit
    gap = float(re.search(r"The stack's gap \(SE\) is (\S+)", report)[1])
    assert gap == pytest.approx(stacked.details["disagreement"], abs=0.05)
    pooled, alone = found.results["FB"].fit.weights, found.result.trial_only_ci
    shown = re.search(r"Prognostic, trial only (?:\S+ ){4}(\S+) to (\S+)", report).groups()
    assert [*map(float, shown)] == pytest.approx(alone, abs=0.05)
    assert found.ax.get_xlabel() == "Bound on the bias (months)"
    assert flat(found.ax.get_ylabel()).endswith("survival time (months)")
    deaths = trial.query("arm == 'new' and months <= 18")["died"].sum()
    for phrase in (
        "Horizon. 18 months.",
        "The difference in restricted mean survival time, treated minus control",
        "Trial, treated Trial, control North South Patients analysed 120 60 150 200",
        f"Events by the horizon, n (%) {deaths} (",
        "A bound then limits the bias of their weighted mixture",
        "Margin. None",
        f"gives {pooled[:150].sum():.0%} to 'North', and {pooled[150:].sum():.0%} to 'South'",
        "has the opposite sign: external minus trial",
        "is that of the row “Prognostic, trial only”",
        "from a Kaplan–Meier curve for each arm and for each external source",
        "by three ridge regressions",
        "regressed linearly on the arm, the score and the covariates",
        "a ridge penalty",
        "of the HC2 type, in closed form",
        "need not be symmetric",
        "With the source 'South': Column 'AGE' of the external table is taken as 'age'.",
    ):
        assert phrase in report
    assert "table has no 'id'" not in found.shown
    assert {"North: 0", "South: 0"} < set(found.checks.patients.index)


def test_a_stack_does_not_hide_a_source_with_short_follow_up(tmp_path):
    sources = {"Long": patients(150, 4), "Short": patients(200, 5, longest=10)}
    trial = patients(180, 3, trial=True)
    found = analyse(tmp_path, trial, sources, SURVIVAL, until="## 3.", BOUND=1)
    assert found.data.n_external == 150
    assert "With the source 'Short': The external controls' follow-up ends" in found.warned
    assert "The source 'Short' is left out" in found.warned
    assert "Followed to the horizon yes no" in found.shown


def test_with_no_source_followed_to_the_horizon_only_the_score_is_borrowed(tmp_path):
    sources = {"A": patients(100, 4, longest=12), "B": patients(100, 5, longest=10)}
    found = analyse(tmp_path, patients(180, 3, trial=True), sources, SURVIVAL, BOUND=1)
    said_once(found)
    assert [*found.results] == ["Prognostic", "ANCOVA"] and found.data.n_external == 200
    assert "Left out: Prognostic, bound 1; the tipping point." in flat(found.report)


def test_with_no_bound_and_names_that_look_like_markup(tmp_path):
    names = {"score": f"{MARKUP} y", "age": f"{MARKUP} x"}
    trial, registry = patients(90, 6, trial=True), patients(150, 7)
    trial.loc[0, "score"] = trial.loc[1, "age"] = np.nan
    trial, registry = (
        table.replace({"f": MARKUP, "new": f"{MARKUP} drug"}).rename(columns=names)
        for table in (trial, registry)
    )
    columns = {"outcome": names["score"], "covariates": [names["age"], "sex"]}
    columns |= {"treated": f"{MARKUP} drug", "missing": {"outcome": "drop", "covariates": "impute"}}
    found = analyse(tmp_path, trial, {MARKUP: registry}, columns, BOUND=None, UNIT=MARKUP)
    report = flat(found.report)
    said_once(found)
    assert found.shown.count("With no bound,") == 3
    assert "% chance of being" not in found.shown
    assert [*found.results] == ["Prognostic", "ANCOVA", "AIB", "ACIB", "FB"]
    for phrase in (
        "Bound on the external bias. None was stated.",
        "Dropped for missing values 0 1 0",
        f"{MARKUP} x: missing, n (%) 1 (1.7) 0 (0.0) 0 (0.0)",
        f"sex: {MARKUP}, n (%)",
        f"p = {found.exact.p_value:.3f} (two-sided)",
    ):
        assert phrase in report
    assert [one.alternative == "two-sided" for one in found.tipping] == [True, False]
    found.report.save(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<i>" not in html and "&lt;i&gt;$" in html


def test_another_primary_method_no_covariates_and_the_examples_bound(tmp_path):
    trial, registry = patients(150, 8, trial=True), patients(100, 9)
    trial.to_excel(tmp_path / "trial.xlsx", index=False, sheet_name="Data")
    registry.to_csv(tmp_path / "registry.csv", sep=";", decimal=",")
    found = run(
        QUICK
        | {"TRIAL_FILE": tmp_path / "trial.xlsx", "TRIAL_OPTIONS": {"sheet": "Data"}}
        | {"EXTERNAL_FILES": {"R": tmp_path / "registry.csv"}}
        | {"EXTERNAL_OPTIONS": {"R": {"decimal": ","}}, "EFFECT": "odds_ratio"}
        | {"COLUMNS": {"outcome": "died", "covariates": []} | ARMS}
        | {"METHOD": ecb.GuardedBorrowing()}
    )
    said_once(found)
    assert found.result.fit.estimate == ecb.GuardedBorrowing().fit(found.data).estimate
    assert "A bound of 8 rules out no bias" in found.warned
    assert "Guarded (primary)" in found.shown and "marginal odds ratio" in found.shown
    report = flat(found.report)
    primary = report[: report.index("All analyses")]
    assert "repeated on 19 bootstrap resamples" in primary and "HC2" not in primary
    assert "Guarded, trial only" in report and "Prognostic, trial only" in report


def test_a_bounded_ratio_within_strata(tmp_path):
    columns = {"outcome": "score", "covariates": ["age"]}
    settings = {"STRATA": "sex", "EFFECT": "ratio", "BOUND": 0.1}
    settings["METHOD"] = ecb.PrognosticBorrowing(bound=0.1, outcome_model=ecb.Linear())
    found = analyse(
        tmp_path, patients(90, 6, trial=True), {"R": patients(150, 7)}, columns, **settings
    )
    report = flat(found.report)
    said_once(found)
    for phrase in (
        "to the external controls alone, by Linear(",
        "on the arm, the strata, the score and the covariates",
        f"moved {found.result.fit.weights.sum():.0%} of the way",
        "the outer of two: Fieller's",
        "The row “Adjusted for strata only”",
    ):
        assert phrase in report
    assert "Unadjusted" not in report and "stack" not in report
    # In steps 3 and 4 too, "Prognostic" alone is the analysis with no bound.
    assert "treated control Prognostic, bound 0.1 " in found.shown
    assert "difference p Prognostic, bound 0.1 " in found.shown


@pytest.mark.parametrize(
    "phrase", ["can contradict a patient's stratum", "a dash-dotted one", "gives the main facts"]
)
def test_the_fixed_prose_qualifies_itself(phrase):
    assert any(phrase in flat(f"{cell.source} {cell.metadata}") for cell in CELLS)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"METHOD": ecb.PrognosticBorrowing(bound=3)}, "bound 3, but BOUND is 8"),
        ({"EXTERNAL_OPTIONS": {"sheet": "Data"}}, "options by source"),
        ({"EXTERNAL_FILES": "example/registry.csv"}, "must name each source"),
        ({"EXTERNAL_FILES": {"A": "example/registry.csv", "B": "example/trial.csv"}}, "st 'B'"),
    ],
)
def test_settings_that_cannot_be_followed_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        run(settings, until="## 2.")


def test_commentary_shows_with_the_example_alone(tmp_path):
    assert "In the example," in run({}, until="## 2.").shown
    pd.read_csv(BOOK / "example/trial.csv")[1:].to_csv(tmp_path / "trial.csv")
    for change in {"BOUND": 20}, {"STRATA": None}, {"TRIAL_FILE": tmp_path / "trial.csv"}:
        assert "example" not in run(change, until="## 2.").shown
    fixed = [cell.source if cell.cell_type == "markdown" else cell.metadata for cell in CELLS]
    assert not re.search(r"example|metres|registry|\{eval\}", str(fixed))


@pytest.fixture(scope="module")
def make():
    return runpy.run_path(str(BOOK / "example" / "make.py"))


def test_the_example_is_the_first_draw_of_its_design(make):
    for name, table in make["Design"]().draw(seed=0).items():
        stored = pd.read_csv(BOOK / "example" / f"{name}.csv")
        pd.testing.assert_frame_equal(table, stored, check_dtype=False)


def test_the_design_usually_gives_each_step_something_to_show(make):
    shares = make["survey"](make["Design"](), n_trials=25).mean()
    tips = shares.index.str.endswith("tips")
    assert shares[~tips].min() > 0.9
    assert shares[tips].min() > 0.5
