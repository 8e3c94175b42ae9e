"""What a column is taken for: declarations, then types, then text, from both tables at once."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecb_lib as ecb
from written import Pair

pytestmark = pytest.mark.filterwarnings("error")


@settings(max_examples=120)
@given(st.integers(0, 10**6).map(Pair))
def test_however_two_tables_are_written_they_are_read_alike_or_refused(tmp_path_factory, pair):
    try:
        data = pair.load(tmp_path_factory.mktemp("pair"))
    except ecb.DataError as error:
        assert any(f"{name!r} holds" in str(error) for name in pair.columns_that_disagree())
    else:
        assert pair.is_clean(data)


def load(trial, external=None, name="x", **options):
    """Build from these cells, repeated, as the column ``name``. Also return the warnings."""
    rng, tables = np.random.default_rng(0), []
    for cells, n in (trial, 120), (trial if external is None else external, 240):
        column = pd.Series(cells).iloc[np.arange(n) % len(cells)].reset_index(drop=True)
        table = pd.DataFrame({"y": rng.normal(size=n), "x": 0.0})
        tables.append(table.assign(**{name: column}))
    tables[0]["arm"] = rng.permutation(120) % 2
    roles = {"outcome": "y", "treatment": "arm", "covariates": ["x"]} | options
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = ecb.HybridTrial.from_frames(*tables, **roles)
    return data, " ".join(str(warning.message) for warning in caught)


def padded(values, width):
    return [f"{value:0{width}}" for value in values]


AGES, COMA, SITES = range(40, 80), range(3, 13), [1, 2, 10]


@pytest.mark.parametrize(
    ("trial", "external", "n_columns", "doubtful"),
    [
        (AGES, padded(AGES, 3), 1, True),
        (padded(AGES, 3), AGES, 1, True),
        (padded(AGES, 3), None, 1, True),
        (padded(range(650, 3900, 13), 4), None, 1, False),
        (COMA, padded(COMA, 2), 1, True),
        (padded(COMA, 2), None, 9, True),
        (padded(SITES, 3), None, 2, False),
        (SITES, padded(SITES, 3), 2, False),
        (padded(SITES, 3) * 39 + ["1"], padded(SITES, 3), 2, False),
        (["08"] + ["8", "9", "10"] * 40, ["8", "9", "10"], 1, False),
        (padded(range(1, 31), 3), None, 29, True),
        (["1.1", "1.10", "1.2"], None, 1, True),
        (pd.Categorical(SITES), SITES, 2, False),
    ],
)
def test_codes_and_measurements(trial, external, n_columns, doubtful):
    data, said = load(trial, external)
    assert (len(data.covariates), "kinds={'x'" in said) == (n_columns, doubtful)
    for kind in "quantity", "category":
        n_levels = len({*map(float, trial)}) + ("1.10" in list(trial))
        if n_levels < 100:
            data, said = load(trial, external, kinds={"X": kind})
            assert len(data.covariates) == (1 if kind == "quantity" else n_levels - 1)
            assert "kinds=" not in said


def test_labels_may_begin_with_digits():
    assert load(["18-30", "31-50", "over 50"])[0].covariates == ("x=31-50", "x=over 50")


def test_one_odd_cell_changes_no_column():
    data, said = load(["F", "M"], ["1"] + ["F", "M"] * 120)
    assert "x=1" in data.covariates and "only the external table has '1'" in said
    with pytest.raises(ecb.DataError, match=r"'unknown' where numbers .* row 0 of the external"):
        load(["1", "2"], ["unknown"] + ["1", "2"] * 120)


@pytest.mark.parametrize("labels", [["F", "M"], pd.Categorical(["F", "M"])])
@pytest.mark.parametrize("codes", [[1, 2], ["1", "2"]])
def test_a_covariate_with_labels_in_one_table_and_codes_in_the_other(labels, codes):
    for tables in (labels, codes), (codes, labels):
        with pytest.raises(ecb.DataError, match=r"'x' holds .*'F', 'M'"):
            load(*tables)


def test_bad_declarations():
    with pytest.raises(ecb.DataError, match="kinds= names 'z'"):
        load(AGES, kinds={"z": "category"})
    with pytest.raises(ValueError, match="kinds must map"):
        load(AGES, kinds={"x": "factor"})


@pytest.mark.parametrize(
    ("cells", "strata"),
    [
        (["1.1", "1.10", "1.2"], {"1.1", "1.10", 1.2}),
        (["1E1", "10"], {"1E1", "10"}),
        (["1", "1.0", "2", " 2"], {1, 2}),
        (["01", "1", "02"], {"01", "02"}),
    ],
)
def test_strata_that_are_equal_only_as_numbers_stay_apart(cells, strata):
    assert set(load(cells, name="site", strata="site")[0].strata) == strata


def test_the_reader_keeps_them_apart_too_but_not_in_a_measurement(tmp_path):
    (tmp_path / "a.csv").write_text("site,mg\n1.1,1.1\n1.10,1.10\nNA,0.9\n1.2,1.05\n")
    table = ecb.read_table(tmp_path / "a.csv")
    assert (list(table.site.dropna()), table.mg[1]) == (["1.1", "1.10", "1.2"], 1.1)


RESPONSES = ["PR", "SD", "PD"]


@pytest.mark.parametrize(
    ("cells", "labels", "doubtful"),
    [
        (pd.Categorical(RESPONSES, ["CR", *RESPONSES]), ["CR", "PR"], False),
        (RESPONSES, ["CR", "PR"], True),
        (["grade 3", "grade 1", "grade 2"], ["grade 3", "grade 4"], True),
        ([3, 1, 2], [3, 4], True),
    ],
)
def test_an_event_label_that_no_patient_has(cells, labels, doubtful):
    data, said = load(cells, name="y", event_label=labels)
    assert data.external_y.mean() == pytest.approx(1 / 3)
    assert ("check the spelling" in said) == doubtful


@pytest.mark.parametrize("labels", [["CR", "RP"], ["CR", "PRR"], "CR ", ["cured"], []])
def test_a_misspelt_event_label(labels):
    cells = RESPONSES if labels == "CR " else ["CR", *RESPONSES]
    with pytest.raises(ecb.DataError, match="does not match 'y'"):
        load(cells, name="y", event_label=labels)


@pytest.mark.parametrize(
    ("trial", "external", "label"),
    [
        (["Yes", "No"], [1, 0], "Yes"),
        (["Yes", "No"], ["Y", "N"], "Yes"),
        (["dead", "alive"], ["died", "alive"], "dead"),
        (["Yes", "No"], ["Y", "No"], "Yes"),
        (["responder", "none"], ["response", "none"], "responder"),
        ([3, 2, 1], [2, 1, 0], 3),
    ],
)
def test_external_events_are_never_all_erased(trial, external, label):
    with pytest.raises(ecb.DataError, match="may not mean the same"):
        load(trial, external, "y", event_label=label)
    if isinstance(label, str):  # the remedy that the error names
        data, said = load(trial, external, "y", event_label=[label, external[0]])
        assert (data.external_y.mean(), said) == (0.5, "")


@pytest.mark.parametrize(
    ("trial", "external"),
    [
        (RESPONSES, ["SD", "PD"]),
        (RESPONSES, ["SD", "PD", "NE"]),
        (RESPONSES, ["PD", "NE"]),
        (["PR", "SD"], ["SD", "PD"]),
        (["Yes", "No"], ["No", "Unknown"]),
        (["responder", "non-responder"], ["non-responder", "not assessed"]),
    ],
)
def test_a_registry_with_no_responder_is_read_with_a_warning(trial, external):
    data, said = load(trial, external, "y", event_label=trial[0])
    assert not data.external_y.any() and "One table has no event" in said
    result, alone = (ecb.analyze(data, m) for m in (ecb.PrognosticBorrowing(), ecb.Ancova()))
    assert result.estimate == pytest.approx(alone.estimate)


def test_every_guess_is_shown():
    trial = pd.DataFrame({"t": np.arange(1.0, 9), "died": list("ynyyn?yn"), "arm": [1, 0] * 4})
    trial = trial.assign(age=["045", "NA", *padded(range(50, 56), 3)], site=list("aabbaabb"))
    external = pd.DataFrame({"t": [2, 9, None], "died": list("yny"), "age": [61, 70, 80]})
    roles = {"outcome": "t", "event": "died", "event_label": "y", "horizon": 5, "treatment": "arm"}
    with pytest.warns(ecb.DataWarning):
        data = ecb.HybridTrial.from_frames(
            trial.rename(columns={"site": "<b>"}),
            external,
            covariates=["age"],
            trial_covariates=["<b>"],
            missing="drop",
            kinds={"age": "quantity"},
            **roles,
        )
    text = " ".join(repr(data).split())
    assert "Events: 2 treated, 1 control, 1 external, by the horizon." in text
    rows = ["t quantity, 1 to 9 0 1", "died event: 'y' 0 0", "age quantity, 45 to 70 1 0"]
    assert " ".join([*rows, "<b> category, 2 levels 0"]) in text
    html = data._repr_html_()
    assert "<th>&lt;b&gt;</th>" in html and "<th>Events by the horizon</th>" in html
