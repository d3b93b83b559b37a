"""Sound folds, wherever they are made. Signals are simulated unless a test takes `shared`."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV, cross_val_score

import brainzoo
from brainzoo.data.folds import inner_folds, sound_folds, validation_split
from brainzoo.data.timeline import Timeline
from tests.support import designs
from tests.support.commands import as_json, invoke, refusal


def repeated(n_classes=8, repeats=5, n_runs=3, seed=2):
    """As arrays. No class has a signal, but the repeats of one showing share a level."""
    rng = np.random.default_rng(seed)
    shown = np.concatenate([rng.permutation(n_classes) for _ in range(n_runs)])
    levels = np.repeat(rng.standard_normal((len(shown), 6, 1)), repeats, axis=0)
    signal = 3 * levels + rng.standard_normal((len(levels), 6, 16))
    return {
        "X": signal,
        "y": np.repeat(shown, repeats),
        "sfreq": 8,
        "run": np.arange(len(levels)) * n_runs // len(levels),
    }


def timeline(labels, **columns):
    return Timeline.of(brainzoo.load_dataset(np.zeros((len(labels), 1, 1)), np.array(labels), sfreq=1, **columns))


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 6)), min_size=4, max_size=40),
    st.integers(1, 4),
    st.integers(1, 3),
    st.integers(2, 6),
)
def test_no_sound_split_parts_neighbours_of_one_class(showings, n_runs, n_people, n_folds):
    labels = np.repeat(*np.array(showings).T)
    runs = np.arange(len(labels)) * n_runs * n_people // len(labels)
    trials = timeline(labels, run=runs, subject=runs // n_runs)
    are_neighbours = (np.diff(labels) == 0) & (np.diff(runs) == 0)
    inner, (held, kind) = inner_folds(trials, n_folds), validation_split(trials, 0.2, 0)
    splits = [held] * (kind != "none") + [inner.of_row] * (inner.kind != "none")
    if folds := sound_folds(trials, n_folds, 0):
        assert 2 <= len(folds.tests()) <= n_folds
        splits.append(folds.of_row)
    for each in splits:
        assert (each[1:] == each[:-1])[are_neighbours].all()


ROWS = np.arange(120)


@pytest.mark.parametrize(
    ("labels", "columns", "kind", "expected"),
    [
        (ROWS % 2, {"run": ROWS // 40}, "runs", ROWS // 40),
        (ROWS % 2, {"session": ROWS // 60}, "sessions", ROWS // 60),
        (ROWS // 20 % 2, {"run": ROWS // 20}, "runs", None),
        (ROWS % 2, {}, "stretches", ROWS // 24),
        (ROWS % 2, {"run": ROWS // 110}, "stretches", ROWS // 24),  # ten trials cannot train for the other 110
        (ROWS // 30 % 2, {}, "stretches", ROWS // 60),
        (ROWS % 2 + ROWS // 60 * 2, {"run": ROWS // 60}, "stretches", ROWS % 60 // 12),  # no run has every class
        (ROWS // 10 % 2, {"subject": ROWS // 10}, "people", None),
        (ROWS // 10 % 2, {"subject": ROWS // 20}, "people", None),  # everybody has one block of each class
    ],
)
def test_folds_are_whole_runs_where_the_classes_allow_it(labels, columns, kind, expected):
    folds = sound_folds(timeline(labels, **columns), 5, 0)
    assert folds.kind == kind
    whole = expected if expected is not None else next(iter(columns.values()))
    assert len(set(zip(whole, folds.of_row, strict=True))) == len(set(whole))
    assert len(set(folds.of_row)) == min(5, len(set(whole)))


def test_trials_of_one_class_are_neighbours_across_the_rest_between_them():
    words = np.repeat(np.random.default_rng(0).permutation(24) % 4, 3)
    labels = np.where(np.arange(144) % 2, "rest", np.repeat(words, 2))
    folds = sound_folds(timeline(labels), 5, 0).of_row[::2]
    assert (np.diff(folds)[np.diff(words) == 0] == 0).all()


def test_the_order_of_recording_counts_and_not_that_of_the_rows():
    data, order = brainzoo.load_dataset(repeated() | {"run": 1}), np.random.default_rng(0).permutation(120)
    folds = sound_folds(Timeline.of(data), 3, 0).of_row
    assert (sound_folds(Timeline.of(brainzoo.prepare(data[order], "zscore")), 3, 0).of_row == folds[order]).all()


def test_a_class_in_one_block_trains_and_is_not_tested():
    arrays = repeated() | {"y": np.where(ROWS < 10, 2, ROWS % 2), "run": 1}
    outcome = brainzoo.benchmark(arrays, ["lda"], jobs=1, tsne=False)
    assert (outcome["results"][0]["n"], outcome["flaws"]) == (110, [])
    assert "trained on and not tested: 2" in outcome["warnings"][0]


def test_the_benchmark_says_its_split_and_marks_the_earlier_one(tmp_path):
    np.savez(tmp_path / "a.npz", **repeated())
    command = ["benchmark", "--data", tmp_path / "a.npz", "--models", "lda", "--jobs", 1, "--no-tsne", "--out"]
    assert "The folds hold out whole runs." in invoke(*command, tmp_path / "sound").stdout
    (sound,) = json.loads((tmp_path / "sound" / "results.json").read_text())["results"]
    assert (sound["flaws"], sound["p_value"] > 0.05, sound["accuracy"] < 0.3) == ([], True, True)
    assert "whole runs" in (tmp_path / "sound" / "report.html").read_text()

    (random,) = as_json(*command, tmp_path / "random", "--split", "random")["results"]
    assert (random["accuracy"] > 0.4, random["chance"]) == (True, 0.125)
    assert "trials of one block both train and test" in random["flaws"][0]
    again = as_json(*command, tmp_path / "random")
    assert (again["split"], again["cells"]["run"]) == ("random", 0)
    assert any("with the split 'random', which is kept" in each for each in again["warnings"])
    assert "another benchmark" in refusal(*command, tmp_path / "random", "--split", "sound")
    assert as_json(*command, tmp_path / "random", "--overwrite")["results"][0]["accuracy"] == sound["accuracy"]


def test_with_no_sound_split_a_score_is_marked_and_has_no_p_value(tmp_path):
    np.savez(tmp_path / "a.npz", **repeated(n_classes=3, repeats=3, n_runs=1))
    shown = invoke("benchmark", "--data", tmp_path / "a.npz", "--models", "lda", "--jobs", 1, "--out", tmp_path / "o")
    assert shown.stdout.count("n/a") == 2
    assert "no split is sound" in shown.stdout
    assert "* Flawed." in shown.stdout


@pytest.mark.parametrize("model", ["knn", "matched_filter"])
@pytest.mark.parametrize("columns", [{}, {"run": 1}])
def test_validation_and_searches_are_at_chance_on_repeats(model, columns):
    arrays = repeated(n_classes=4, n_runs=10) | columns
    last = brainzoo.create_model(model).fit(arrays).fitted.history[-1]
    assert (last.split, last.flaws) == ("stretches" if columns else "runs", ())
    assert last.validation.accuracy < 0.6  # parting the repeats gives about 0.9


def test_a_validation_score_with_no_sound_split_is_marked():
    last = brainzoo.create_model("matched_filter", epochs=2).fit(repeated(n_runs=1)).fitted.history[-1]
    assert (last.split, len(last.validation.flaws)) == ("none", 1)


def test_auto_scores_its_candidates_in_sound_folds_or_not_at_all():
    choice = brainzoo.choose_decoder(repeated(n_runs=2))
    scores = [row["balanced_accuracy"] for row in choice.table() if not row["left_out"]]
    assert (choice.held_out, max(scores) < 0.4) == ("whole runs", True)
    assert choice.decoder.predict_proba(repeated(seed=1)).max(axis=1).mean() < 0.4

    with pytest.warns(brainzoo.Notice, match="may be too sure"):
        choice = brainzoo.choose_decoder(repeated(n_runs=1))
    assert {row["balanced_accuracy"] for row in choice.table()} == {None}
    assert "No split of these trials is sound" in choice.reason
    assert not choice.decoder.fitted.history[-1].is_calibrated


@pytest.mark.parametrize("model", ["few_trial", "haemo"])
def test_closed_forms_hold_out_whole_repeats(model):
    held_out = brainzoo.create_model(model).fit(repeated()).fitted.held_out
    assert held_out.split == "runs"
    assert np.mean(held_out.probabilities.argmax(axis=1) == held_out.targets) < 0.35


def test_the_repeats_of_the_last_calibration_trial_are_not_tested_on():
    first, later = brainzoo.load_dataset(repeated()).calibration_split(42)
    assert (len(first), len(later)) == (42, 75)


def test_scikit_learn_gets_the_same_folds():
    arrays, model = repeated(), brainzoo.Classifier("lda", sfreq=8)
    X, y, folds = arrays["X"], arrays["y"], brainzoo.SoundFolds()
    assert cross_val_score(model, X, y, cv=folds).mean() < 0.3
    tests = sorted(test.tolist() for _, test in folds.split(X, y, arrays["run"]))
    assert (
        tests
        == ROWS.reshape(3, 40).tolist()
        == sorted(t.tolist() for _, t in folds.split(brainzoo.load_dataset(arrays)))
    )
    search = GridSearchCV(model, {"shrinkage": [0.1, 0.9]}, cv=folds).fit(X, y, groups=arrays["run"])
    assert search.n_splits_ == 3
    assert brainzoo.Classifier("knn", sfreq=8).fit(X, y).decoder_.fitted.history[-1].validation.accuracy < 0.35
    with pytest.raises(brainzoo.BrainzooError, match="No split of these trials is sound"):
        folds.split(X[:40], y[:40])


def test_classes_whose_shares_change_with_time_are_not_found_by_the_drift():
    def data(seed):
        rng = np.random.default_rng(seed)
        labels = rng.random(160) < np.linspace(0.15, 0.85, 160)
        signal = rng.standard_normal((160, 4, 4)) + np.linspace(-3, 3, 160)[:, None, None]
        return brainzoo.load_dataset(signal, labels, sfreq=1)

    rows = [designs.row_of(data(seed)) for seed in range(8)]
    assert np.mean([row["accuracy"] - row["chance"] for row in rows]) > 0.08
    assert sum(map(designs.is_found, rows)) <= 1


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 220), marks=pytest.mark.slow)])
def test_drift_without_signal_is_seldom_significant_and_unmarked(seeds):
    found = [designs.is_found(designs.row_of(designs.without_signal(seed))) for seed in seeds]
    assert np.mean(found) < 0.05 or sum(found) == 1


@pytest.mark.slow
def test_real_effects_are_found_about_as_often_as_with_the_random_split():
    data = [designs.with_signal(seed) for seed in range(100)]
    sound, random = (np.mean([designs.is_found(designs.row_of(x, split=s)) for x in data]) for s in ("sound", "random"))
    assert 0.8 < random < sound + 0.05


def test_real_imagined_phonemes_are_at_chance(shared):
    (row,) = brainzoo.benchmark(shared / "imagined_phonemes", ["filter_bank_tangent_space"], jobs=1, tsne=False)[
        "results"
    ]
    assert (row["held_out"], row["flaws"]) == ("whole runs", [])
    assert row["accuracy"] == pytest.approx(1 / 44, abs=0.015)
    assert row["p_value"] > 0.05
