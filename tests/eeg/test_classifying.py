import csv
import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from fieldsim.eeg.classifying.scores import level_scores, prediction_probability
from fieldsim.eeg.tables import table_rows
from fieldsim.store.files import save_rows
from tests.eeg.signals import eeg_like

DEPTHS = {"awake": (25, 10), "=light": (12, 20), "deep": (3, 40)}


def _patient(seed):
    parts = [eeg_like(40, seed=seed, peak_hz=peak, rms=rms) for peak, rms in DEPTHS.values()]
    return np.concatenate(parts)


@pytest.fixture(scope="module")
def tables():
    return [fieldsim.track(_patient(seed), rate=125) for seed in range(3)]


def _labels(recordings, names=DEPTHS, lag=0):
    return [
        {"recording": each, "subject": subject, "time_s": 40 * stage + time + lag, "label": name}
        for subject, each in enumerate(recordings)
        for stage, name in enumerate(names)
        for time in (35, 40)
    ]


@pytest.mark.parametrize("method", ["kalman", "arma", "hfd", "combined"])
def test_plainly_different_depths_are_told_apart_in_unseen_subjects(tables, method):
    labels = _labels(tables, (90, 50, 20), lag=45)
    labels.append(labels[0] | {"label": -1.0})
    scores = fieldsim.validate(labels, method=method, cuts=[40, 60], lag="45 s", missing="-1")
    assert (scores["scored"], scores["folds"]) == (18, [["0"], ["1"], ["2"]])
    assert scores["prediction_probability"] > 0.9
    assert scores["sensitivity"] > 2 * scores["chance"]["sensitivity"]


def test_nothing_is_learned_from_a_test_subject(tables):
    # The two subjects' labels are each other's reverse, so each predicts the other wrongly.
    labels = _labels(tables[:1], "ab") + [
        each | {"subject": 1} for each in _labels(tables[1:2], "ba")
    ]
    assert fieldsim.validate(labels, method="hfd", folds=2)["sensitivity"] == 0


def test_the_distance_is_half_the_summed_difference(tables):
    trained = fieldsim.train(_labels(tables[:2]), method="kalman", levels=list(DEPTHS))
    edges = [[-np.inf, *each, np.inf] for each in trained["learned"]["edges"]]
    window = tables[2][["B", "b", "p"]].sel(time_s=slice(26, 55)).dropna("time_s").to_dataarray().T
    seen = np.histogramdd(window.values, edges)[0].ravel()
    counts = np.array(trained["learned"]["counts"])
    exact = np.abs(counts / counts.sum(1, keepdims=True) - seen / seen.sum()).sum(1) / 2
    np.testing.assert_allclose(fieldsim.classify(tables[2], trained).distance.sel(time_s=55), exact)


def test_train_validate_and_classify_from_files(cli, tables, tmp_path):
    (tmp_path / "in").mkdir()
    np.savetxt(tmp_path / "in" / "0.txt", _patient(0))
    for index in (1, 2):
        save_rows(tmp_path / "in" / f"{index}.csv", table_rows(tables[index]))
    rows = [";".join(map(str, each.values())) for each in _labels(["0.txt", "1.csv", "2.csv"])]
    text = "\n".join(["Study 1;;;", "File;Patient;Time (s);Label", *rows]).replace(
        "deep", "Deep ", 2
    )
    (tmp_path / "in" / "labels.csv").write_text(text, "utf-16")
    given_ = ["in/labels.csv", "--rate", "125 Hz", "--method", "arma"]
    assert '--levels "=light,awake,deep"' in cli("validate", *given_).err
    given_ += ["--levels", "awake,=light,deep"]
    assert "P_K" in cli("validate", *given_).out
    assert cli("train", *given_, "-o", "c.json").status == 0
    assert json.loads((tmp_path / "c.json").read_text())["fieldsim_classifier_format"] == 2
    done = cli("classify", "in/1.csv", "--classifier", "c.json", "-o", "c.csv", "--plot", "c.png")
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    assert [rows[i]["label"] for i in (0, 39, 79, 119)] == ["", "awake", "'=light", "deep"]
    assert float(rows[39]["distance awake"]) < float(rows[39]["distance deep"])
    assert (done.status, (tmp_path / "c.png").stat().st_size > 10_000) == (0, True)


@pytest.mark.parametrize("count", [2, 3])
def test_the_discriminant_is_scikit_learns(count):
    random, levels = np.random.default_rng(0), np.arange(60) % count
    x, alpha = random.normal(0.5 + 0.2 * levels, 0.2), random.uniform(30, 60, 60) + 5 * levels
    columns = {"X": x, "Y": 0 * x, "alpha": alpha, "beta": 10 * alpha, "time_s": x * np.nan}
    table = xr.Dataset(
        {name: ("spectrum", each) for name, each in columns.items()}, {"rejected": ""}
    )
    table["spectrum"] = [f"s{index}" for index in range(60)]
    labels = [{"recording": table, "spectrum": f"s{i}", "label": n} for i, n in enumerate(levels)]
    found = fieldsim.classify(table, fieldsim.train(labels, method="discriminant"))
    features = np.c_[x, 1.1 / alpha]
    theirs = LinearDiscriminantAnalysis().fit(features, levels).predict_proba(features)
    np.testing.assert_allclose(found.probability, theirs)


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_the_prediction_probability_is_somers_d(seed):
    levels, noise = np.random.default_rng(seed).integers(0, 4, (2, 50))
    somers = stats.somersd(levels, levels + noise).statistic
    assert prediction_probability(levels, levels + noise) == pytest.approx((somers + 1) / 2)


def test_sensitivities():
    scores = level_scores(np.array([0, 0, 0, 0, 1, 2, 2]), np.array([0, 0, 0, 2, 0, 2, 1]), 3)
    assert scores["confusion"] == [[3, 0, 1], [1, 0, 0], [0, 1, 1]]
    assert scores["sensitivity"] == pytest.approx((3 / 4 + 0 + 1 / 2) / 3)
    assert scores["sensitivity_one_off"] == pytest.approx((3 / 4 + 1 + 1) / 3)
    assert scores["chance"]["sensitivity_one_off"] == pytest.approx(7 / 9)


def test_refusals(tables, tmp_path):
    labels = _labels(tables, (1, 2, 3))
    for changed, options, message in (
        (labels, {"folds": 4}, "4 folds need 4 subjects"),
        (labels, {"levels": ["1", "2"]}, '"3" is not among the levels'),
        (labels, {"method": "svm"}, "no method"),
        (labels, {"method": "discriminant"}, "no column X"),
        ([each | {"recording": "none.edf"} for each in labels], {}, "there is no recording"),
        ([each | {"time_s": "noon"} for each in labels], {}, 'time_s cannot be "noon"'),
        ([{"label": 1}], {}, "titles recording and label"),
    ):
        with pytest.raises(BadInput, match=message):
            fieldsim.validate(changed, **options)
    with pytest.warns(FieldsimWarning, match="--missing"):
        trained = fieldsim.train(_labels(tables, (-1, 50, 90)), method="hfd", cuts=[60])
    for damaged, message in (
        (trained | {"fieldsim_classifier_format": 3}, "Upgrade"),
        (trained | {"learned": {}}, "damaged"),
        ({"weights": []}, "no classifier"),
    ):
        with pytest.raises(BadInput, match=message):
            fieldsim.classify(tables[0], damaged)


def test_a_labels_time_is_never_ignored(tables):
    def titled(title):
        rows = _labels(tables[:1], "ab")
        return [{title if key == "time_s" else key: v for key, v in each.items()} for each in rows]

    assert fieldsim.train(titled("Time S"), method="hfd")["examples"] == [2, 2]
    with pytest.raises(BadInput, match="not known to hold seconds"):
        fieldsim.train(titled("time (min)"), method="hfd")
    with pytest.raises(BadInput, match="does not say when"):
        fieldsim.train(titled("when"), method="hfd")
