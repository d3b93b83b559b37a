"""Targets on a scale. Signals are simulated unless a test takes `shared`."""

import csv

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import mean_absolute_error, r2_score

import brainzoo
from brainzoo import BrainzooError
from brainzoo.data.target_design import DRIFTS, Layout, value_folds
from brainzoo.data.targets import with_task_decided, with_values
from brainzoo.data.timeline import Timeline
from brainzoo.hub.export import export_onnx
from brainzoo.metrics.regression import score_values
from brainzoo.models.base.registry import architectures
from tests.support.commands import as_json, invoke, refusal
from tests.support.files import notices
from tests.support.haemodynamics import responses
from tests.support.scales import CAP, scaled_arrays

TRAINING, TEST = scaled_arrays(), scaled_arrays(60, seed=1)


def saved_as_npz(path, arrays):
    np.savez(path, **arrays)
    return path


def timeline(values, **columns):
    data = brainzoo.load_dataset(np.zeros((len(values), 1, 1)), np.asarray(values), sfreq=1, **columns)
    return Timeline.of(with_task_decided(data, "regress"))


def test_the_scores_are_scipys_and_scikit_learns():
    truth, errors = np.random.default_rng(0).standard_normal((2, 80, 2))
    answers, means = truth + errors * [0.5, 2], np.array([0.3, -0.1])
    scores = score_values(truth, answers, means, ["a", "b"], Layout.of(timeline(truth[:, 0])))
    for at, own in enumerate(scores.targets.values()):
        real, given, oracle = truth[:, at], answers[:, at], stats.pearsonr(truth[:, at], answers[:, at])
        assert (own.r, own.r2, own.mae) == pytest.approx(
            (oracle.statistic, r2_score(real, given), mean_absolute_error(real, given))
        )
        assert own.mean_mae == pytest.approx(mean_absolute_error(real, np.full(80, means[at])))
        assert own.interval == pytest.approx(tuple(oracle.confidence_interval()), abs=0.07)
        assert abs(own.permuted) < 0.03
    assert scores.r == pytest.approx(np.mean([each.r for each in scores.targets.values()]))


@pytest.mark.parametrize("kind", ["windows of one rating", "a slow wander", "people differ"])
def test_unrelated_answers_are_rarely_significant_however_the_trials_hang_together(kind):
    rng, rows, found = np.random.default_rng(0), np.arange(120), []
    make, columns = {
        "windows of one rating": (lambda: np.repeat(rng.standard_normal(12), 10), {"group": rows // 10}),
        "a slow wander": (lambda: np.convolve(rng.standard_normal(131), np.ones(12), "valid"), {}),
        "people differ": (lambda: 3.0 * (rows // 30) + rng.standard_normal(120), {"subject": rows // 30}),
    }[kind]
    for _ in range(30):
        truth, answers = make()[:, None], make()[:, None]
        layout = Layout.of(timeline(truth[:, 0], **columns))
        found.append(score_values(truth, answers, np.zeros(1), ["a"], layout, n_permutations=99).p_value <= 0.05)
    assert sum(found) <= 5


@pytest.mark.parametrize("baseline", [np.mean, np.median, lambda _: 0.0])
def test_no_baseline_of_a_fold_earns_a_correlation_of_either_sign(baseline):
    rng, folds, found = np.random.default_rng(0), np.arange(30) // 6, []
    for _ in range(40):
        truth = rng.lognormal(size=(30, 1))
        means, answers = (np.array([[each(truth[folds != at])] for at in folds]) for each in (np.mean, baseline))
        answers, layout = answers + 0.01 * rng.standard_normal((30, 1)), Layout.of(timeline(truth[:, 0]))
        found.append(score_values(truth, answers, means, ["a"], layout, n_permutations=9).r)
    assert abs(np.mean(found)) < 0.08
    assert score_values(truth, truth, means, ["a"], layout).r == pytest.approx(1)


def test_targets_are_matched_by_name_and_others_are_refused():
    def named(arrays, names, columns):
        return with_values(brainzoo.load_dataset(arrays), arrays["y"][:, columns], names)

    first, more = scaled_arrays(60, 2), scaled_arrays(30, 2, seed=1)
    decoder = brainzoo.create_model("ridge").fit(named(first, ["a", "b"], [0, 1]))
    straight, turned = named(more, ["a", "b"], [0, 1]), named(more, ["B", "a"], [1, 0])
    assert decoder.evaluate(turned).r == decoder.evaluate(straight).r
    np.testing.assert_allclose(decoder.add_trials(turned).predict(more), decoder.add_trials(straight).predict(more))
    for attempt in (decoder.evaluate, decoder.add_trials):
        with pytest.raises(BrainzooError, match="answers a, b, but the data has a, c"):
            attempt(named(more, ["a", "c"], [0, 1]))


@pytest.mark.parametrize(
    ("y", "task"), [(TRAINING["y"], None), (TRAINING["y"].round(), "regress"), (TRAINING["X"][:, 0, :2], None)]
)
def test_sound_folds_hold_out_runs_of_a_scale(y, task):
    runs = np.arange(120) // 40
    tests = [set(runs[test]) for _, test in brainzoo.SoundFolds(3, task=task).split(TRAINING["X"], y, runs)]
    assert sorted(tests, key=min) == [{0}, {1}, {2}]


@given(st.lists(st.integers(1, 6), min_size=4, max_size=30), st.integers(2, 6))
def test_no_fold_parts_the_windows_of_one_rating(sizes, n_folds):
    ratings = np.repeat(np.arange(len(sizes)), sizes)
    folds = value_folds(timeline(np.sin(ratings), group=ratings), n_folds)
    assert (np.diff(folds.of_row)[np.diff(ratings) == 0] == 0).all() and len(folds.tests()) > 1


@pytest.mark.parametrize(
    ("labels", "is_a_scale", "advice"),
    [
        (TRAINING["y"], True, "--task classify"),
        (TRAINING["y"].round(), True, "--task classify"),
        (np.arange(120) % 9 / 2 + 1, False, "--task regress"),
        (np.arange(120) % 40 * 0.2 + 8, False, "--task regress"),  # the frequencies of a speller
        (np.arange(120) % 2, False, None),
    ],
)
def test_numbers_are_never_taken_as_classes_or_a_scale_in_silence(labels, is_a_scale, advice):
    with notices() as told:
        decoder = brainzoo.create_model("lda").fit(TRAINING | {"y": labels})
    assert (decoder.task == "regress") == is_a_scale
    assert advice in told[0] if advice else "--task" not in told[0]
    for task in ("classify", "regress") if not is_a_scale else ():
        with notices() as told:
            assert brainzoo.create_model("lda", task=task).fit(TRAINING | {"y": labels}).task == task
        assert "--task" not in told[0]


@pytest.mark.parametrize(
    "name",
    [
        *("ridge", "tangent_space", "few_trial", "few_trial.general_eeg_2"),
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ("random_forest", "svm", "cnn1d", "eegnet", "channel_net.base_eeg", "filter_bank_tangent_space")
        ),
    ],
)
def test_it_follows_a_planted_scale_and_is_the_same_once_saved(name, tmp_path):
    decoder = (
        brainzoo.load_pretrained(name).finetune(TRAINING) if "." in name else brainzoo.create_model(name).fit(TRAINING)
    )
    scores, answers = decoder.evaluate(TEST), decoder.predict(TEST)
    assert scores.r == pytest.approx(np.corrcoef(answers, TEST["y"])[0, 1])
    assert scores.r > 0.75 and scores.p_value < 0.01 and scores.mae < 0.75 * scores.mean_mae
    np.testing.assert_allclose(brainzoo.load_pretrained(decoder.save_pretrained(tmp_path)).predict(TEST), answers)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, each in architectures().items() if each.task == "classify"])
def test_every_classifier_regresses_two_targets_or_says_that_it_cannot(name):
    training, test = scaled_arrays(40, 2), scaled_arrays(10, 2, seed=1)
    try:
        decoder = brainzoo.create_model(name, epochs=1).fit(training)
    except BrainzooError as error:
        assert any(each in str(error) for each in ("only tells classes apart", "needs", "cannot regress")), error
    else:
        assert np.abs(decoder.predict(test) - 500).max() < 500 and decoder.predict(test).shape == (10, 2)


def test_haemo_follows_the_size_of_a_response():
    def graded(seed):
        parts = [responses(30, effect=size, seed=seed + size) for size in (1, 2, 3)]
        sizes = np.concatenate([(each.labels == "task") * size for size, each in enumerate(parts, 1)])
        order = np.random.default_rng(seed).permutation(90)
        signal = np.concatenate([each.stack() for each in parts])[order]
        return brainzoo.load_dataset(signal, sizes[order], sfreq=5, channels=parts[0].channels, tmin=0)

    assert brainzoo.create_model("haemo", task="regress").fit(graded(0)).evaluate(graded(10)).r > 0.8


def test_noise_earns_nothing_and_stays_near_the_mean():
    decoder = brainzoo.create_model("few_trial").fit(scaled_arrays(effect=0))
    scores = decoder.evaluate(scaled_arrays(200, effect=0, seed=1))
    assert abs(scores.r2 - scores.mean_r2) < 0.05


def test_several_targets_are_each_followed_and_scored():
    decoder, test = brainzoo.create_model("ridge").fit(scaled_arrays(targets=2)), scaled_arrays(60, 2, seed=1)
    answers, scores = decoder.predict(test), decoder.evaluate(test)
    for at, own in enumerate(scores.targets.values()):
        assert own.r == pytest.approx(np.corrcoef(answers[:, at], test["y"][:, at])[0, 1]) and own.r > 0.75
    with pytest.raises(BrainzooError, match="answers target 1, target 2"):
        decoder.evaluate(TEST)


def test_a_target_that_only_drifts_is_marked():
    drifting = scaled_arrays(values=np.linspace(-2, 2, 120) + np.random.default_rng(0).normal(0, 0.2, 120))
    with notices() as told:
        decoder = brainzoo.create_model("ridge").fit(drifting)
    assert DRIFTS in told[0] and decoder.fitted.history[-1].flaws == (DRIFTS,)
    assert DRIFTS in brainzoo.calibrate("few_trial.general_eeg_2", drifting, 80).flaws
    assert brainzoo.create_model("ridge").fit(TRAINING).evaluate(TEST).flaws == ()


def test_added_trials_are_as_good_as_all_at_once():
    data, encoder = brainzoo.load_dataset(TRAINING), brainzoo.load_pretrained("few_trial.general_eeg_2")
    grown = encoder.finetune(data[:110]).add_trials(data[110:])
    np.testing.assert_allclose(grown.predict(TEST), encoder.finetune(data).predict(TEST), atol=0.5)


def test_columns_of_an_events_table_are_the_targets_from_training_to_prediction(tmp_path):
    for name, arrays in {"one": scaled_arrays(80, 2), "two": scaled_arrays(40, 2, seed=1)}.items():
        signal = np.pad(np.hstack(arrays["X"]).T, ((64, 64), (0, 0)))
        signal = np.column_stack([np.arange(len(signal)) / 64, signal])
        np.savetxt(tmp_path / f"{name}.csv", signal, delimiter=",", header=",".join(["time", *CAP]), comments="")
        with (tmp_path / f"{name}_events.csv").open("w", newline="") as file:
            rows = ([at + 1, "cue", *each] for at, each in enumerate(arrays["y"]))
            csv.writer(file).writerows([["onset", "label", "rating", "Reaction time"], *rows])
    reading = ["--read", "epoch=[0,1]", "--read", "targets=[rating,reaction time]"]
    as_json("train", "--model", "ridge", "--data", tmp_path / "one.csv", *reading, "--out", tmp_path / "run")
    answers = [list(row["values"].values()) for row in as_json("predict", tmp_path / "run", tmp_path / "two.csv")]
    assert min(np.corrcoef(np.transpose(answers)[at], arrays["y"][:, at])[0, 1] for at in (0, 1)) > 0.6
    assert list(as_json("evaluate", tmp_path / "run", tmp_path / "two.csv")["targets"]) == ["rating", "reaction time"]


@pytest.mark.slow
def test_finetuning_auto_reports_beside_the_mean_and_writes_a_plot_and_a_card(tmp_path):
    path, out = saved_as_npz(tmp_path / "a.npz", TRAINING), tmp_path / "out"
    result = as_json("finetune", "auto", path, "--trials", 80, "--out", out)
    errors = np.abs(TRAINING["y"][80:] - TRAINING["y"][:80].mean())
    assert result["r"]["finetuned"] > 0.8 and result["mean_mae"]["finetuned"] == pytest.approx(errors.mean())
    assert "always the mean" in (out / "README.md").read_text()
    assert "<svg" in (page := (out / "finetune_report.html").read_text()) or "<img" in page
    assert "only a classifier" in refusal("predict", out, path, "--adapt").lower()


@pytest.mark.slow
def test_a_benchmark_ranks_regressors_and_finds_nothing_in_noise(tmp_path):
    for effect, is_found in ((1, True), (0, False)):
        path, out = saved_as_npz(tmp_path / f"{effect}.npz", scaled_arrays(effect=effect)), tmp_path / str(effect)
        rows = brainzoo.benchmark(path, ["ridge", "tangent_space"], out=out)["results"]
        assert [(row["r"] > 0.75, row["p_value"] < 0.05) for row in rows] == [(is_found, is_found)] * 2
    assert "Always the mean" in invoke("benchmark", "--data", path, "--models", "ridge", "--out", tmp_path / "c").stdout


@pytest.mark.slow
def test_onnx_gives_the_values_in_their_unit(tmp_path):
    decoder, test = brainzoo.create_model("cnn1d", epochs=1).fit(scaled_arrays(40, 2)), scaled_arrays(5, 2, seed=1)
    export_onnx(decoder.fitted, tmp_path)
    signal = decoder.fitted.prepare(brainzoo.load_dataset(test))[1].signal.numpy()
    values = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(["values"], {"signal": signal})[0]
    np.testing.assert_allclose(values, decoder.predict(test), rtol=1e-3)


@pytest.mark.parametrize(
    ("labels", "message"), [(np.tile(["a", "b"], 60), "needs a number"), (np.ones(120), "values that differ")]
)
def test_what_is_no_scale_is_refused(labels, message):
    with pytest.raises(BrainzooError, match=message):
        brainzoo.create_model("ridge").fit(TRAINING | {"y": labels})


def test_the_users_continuous_target_and_ratings(shared, tmp_path):
    folder = shared.parent / "inputs" / "continuous_target"
    as_json("train", "--model", "ridge", "--data", folder / "continuous.npz", "--out", tmp_path / "a")
    fitted = brainzoo.load_pretrained(tmp_path / "a").fitted
    assert fitted.task == "regress" and fitted.history[-1].validation.r > 0.9
    with notices() as told:
        assert brainzoo.create_model("tangent_space").fit(folder / "ratings.npz").task == "classify"
    assert "taken as classes" in told[0]
