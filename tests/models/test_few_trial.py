"""What is particular to few_trial. The data is simulated, unless a test asks for `shared`."""

import mne
import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

import brainzoo
from brainzoo import BrainzooError, Notice, Shape
from brainzoo.data.electrodes import directions_of
from brainzoo.live.conversation import Conversation
from brainzoo.live.session import Session
from brainzoo.models.base.purpose import only_for_answers
from brainzoo.models.classify.few_trial.evidence import gather
from brainzoo.models.classify.few_trial.features import Features
from brainzoo.models.classify.few_trial.relevance import Weighting
from brainzoo.models.classify.few_trial.ridge import solve
from brainzoo.models.classify.few_trial.views import Views
from brainzoo.sources.simulation.eeg_tasks import simulate_study
from tests.support.commands import as_json, refusal
from tests.support.paradigms import CAP, paradigm, paradigm_arrays

GENERAL = "few_trial.general_eeg"
KINDS = ("evoked", "power", "flicker")


@pytest.fixture(scope="module")
def encoder():
    return brainzoo.load_pretrained(GENERAL)


@pytest.fixture(scope="module")
def from_others(encoder):
    people = [paradigm("flicker", subject=name, seed=seed, n_trials=45) for seed, name in enumerate("abc", start=10)]
    return encoder.finetune(people)


@pytest.mark.parametrize("kind", KINDS)
def test_it_learns_each_kind_of_response_without_being_told_which(kind, encoder):
    calibration, test = paradigm(kind).calibration_split(40)
    assert encoder.finetune(calibration).evaluate(test).accuracy > 0.85
    assert brainzoo.create_model("few_trial").fit(calibration).evaluate(test).accuracy > 0.85


@pytest.mark.parametrize("length", [6, 20], ids=["several blocks of each class", "one of each"])
def test_power_is_learnt_from_classes_that_come_in_blocks(length, encoder):
    calibration = paradigm("power", labels=np.arange(40) // length % 2)
    assert encoder.finetune(calibration).evaluate(paradigm("power", seed=1)).accuracy > 0.85


@pytest.mark.parametrize(
    "options",
    [
        {"channels": ("Pz",)},
        {"channels": tuple(f"E{number}" for number in range(40)), "seconds": 0.6},
        {"channels": ("EEG Pz-REF", "Cz..", "T3", "left ear")},
        {"sfreq": 1000, "seconds": 0.55},
        {"sfreq": 20},
        {"seconds": 13, "channels": ("Cz", "Pz"), "sfreq": 32},
    ],
    ids=["one channel", "forty without places", "files' spellings", "fast and short", "slow", "long"],
)
def test_it_takes_any_cap_rate_and_window(options, encoder, tmp_path):
    calibration, test = paradigm("evoked", effect=1.5, n_trials=80, **options).calibration_split(40)
    tuned = brainzoo.load_pretrained(encoder.finetune(calibration).save_pretrained(tmp_path))
    assert tuned.evaluate(test).accuracy > 0.85
    assert (tuned.sfreq, len(tuned.channels)) == (calibration.sfreq, len(calibration.channels))


@pytest.mark.parametrize("n_times", [1, 2, 5])
def test_it_takes_trials_of_next_to_no_samples(n_times, encoder):
    labels = np.arange(60) % 2
    signal = np.random.default_rng(0).standard_normal((60, 3, n_times)) + 3 * labels[:, None, None] * [[1], [-1], [0]]
    data = brainzoo.load_dataset(signal, labels, sfreq=100)
    assert encoder.finetune(data[:30]).evaluate(data[30:]).accuracy > 0.85


def test_offsets_mains_and_a_flat_channel_do_not_hide_the_response(encoder):
    arrays, rng = paradigm_arrays("flicker", sfreq=128), np.random.default_rng(1)
    hum = np.sin(2 * np.pi * (50 * np.arange(192) / 128 + rng.random((140, 1, 1)))) * rng.uniform(0.5, 1, (6, 1))
    arrays["X"] = arrays["X"] + 1e-3 * rng.standard_normal((140, 6, 1)) + 1e-4 * hum
    arrays["X"][:, 0] = 0
    calibration, test = brainzoo.load_dataset(arrays).calibration_split(40)
    assert encoder.finetune(calibration).evaluate(test).accuracy > 0.85


def test_electrodes_are_placed_by_name_in_files_spellings():
    left, dotted, old, referenced, top, unknown = directions_of(["T7", "t7..", "T3", "EEG T3-REF", "Cz", "ear"])
    np.testing.assert_array_equal([dotted, old, referenced], [left] * 3)
    assert (left[0] < -0.95, top[2] > 0.95, unknown.any()) == (True, True, False)
    assert not directions_of(["B1", "B2", "C3", "D4"]).any()


def fitted_views(n_times=96):
    features, data = Features(Shape(6, n_times, 3, 64.0)), paradigm("flicker", n_trials=30, seconds=n_times / 64)
    features.place(directions_of(CAP))
    with torch.no_grad():
        own = features.fit(torch.from_numpy(1e5 * data.stack()))
    return Views(features, 0.0), own, torch.from_numpy(data.labels.astype(int))


@pytest.mark.parametrize("n_times", [96, 500], ids=["one segment", "two"])
def test_weights_on_the_views_fold_into_weights_that_score_the_same(n_times):
    views, features, target = fitted_views(n_times)
    directions = gather(views, features, target).directions
    tables = views.tables(features, directions)
    weights = {
        name: torch.randn(3, *table.shape[1:], generator=torch.Generator().manual_seed(0))
        for name, table in tables.items()
    }
    expected = sum(tables[name].flatten(1) @ each.flatten(1).T for name, each in weights.items())
    torch.testing.assert_close(features @ views.fold(weights, directions).T, expected, atol=0.01, rtol=1e-3)


def test_the_closed_form_is_scikit_learns_ridge_on_scaled_features():
    rng, target = np.random.default_rng(0), torch.tensor([0] * 20 + [1] * 6 + [2] * 4)
    table, shares = rng.standard_normal((30, 4, 5)), rng.dirichlet(np.ones(20))
    weighting = Weighting({"a": torch.tensor(shares).float().view(4, 5)}, {"a": 1}, torch.tensor(0.5))
    solved = solve({"a": torch.tensor(table).float()}, target, weighting)["a"].flatten(1)
    trial_weights = 10 / np.bincount(target)[target]
    oracle = Ridge(0.5).fit(table.reshape(30, -1) * np.sqrt(shares), np.eye(3)[target], trial_weights)
    np.testing.assert_allclose(solved, oracle.coef_ * np.sqrt(shares), atol=1e-3)


def test_the_evidence_peaks_at_the_planted_flickers_and_not_under_shuffled_labels():
    views, features, target = fitted_views()
    real, shuffled = (gather(views, features, each).of["lines"] for each in (target, target[torch.arange(30) * 7 % 30]))
    over_all_rows = real.pools[3].z[0]
    assert min(abs(real.view.columns.frequency[over_all_rows.argmax()] - each) for each in (9.3, 11.7, 14.1)) < 0.4
    assert over_all_rows.max() > 2 * shuffled.pools[3].z.max()


def test_other_people_help_with_few_trials_and_with_none(encoder, from_others):
    calibration, test = paradigm("flicker", effect=0.5, n_trials=159).calibration_split(9)
    alone = encoder.finetune(calibration).evaluate(test).accuracy
    assert (
        min(from_others.evaluate(test).accuracy, from_others.finetune(calibration).evaluate(test).accuracy)
        > alone + 0.1
    )


def test_a_class_that_the_calibration_lacks_comes_from_the_other_people(from_others):
    calibration, test = paradigm("flicker").calibration_split(30)
    predicted = from_others.finetune(calibration[calibration.labels != "2"]).predict(test)
    assert min(np.mean(predicted[test.labels == label] == label) for label in "012") > 0.85
    with pytest.raises(BrainzooError, match="two classes or more"):
        from_others.finetune(calibration[calibration.labels == "2"])


def test_other_people_help_under_other_names_and_in_another_window(encoder, from_others):
    arrays = paradigm_arrays("flicker", effect=0.7, seconds=1.25, n_trials=168)
    calibration, test = brainzoo.load_dataset(arrays | {"y": np.array(["z", "x", "y"])[arrays["y"]]}).calibration_split(
        18
    )
    tuned = from_others.finetune(calibration)
    assert tuned.model.knows_task
    assert tuned.evaluate(test).accuracy > max(0.7, encoder.finetune(calibration).evaluate(test).accuracy)


@pytest.mark.parametrize("labels", ["same", "new"])
def test_people_of_another_task_do_little_harm(encoder, from_others, labels):
    calibration, test = paradigm("flicker", flickers=(19.0, 7.0, 24.5)).calibration_split(45)
    tuned = from_others.finetune(calibration, labels=labels)
    assert tuned.evaluate(test).accuracy > encoder.finetune(calibration).evaluate(test).accuracy - 0.05
    assert tuned.model.knows_task == (labels == "same")


def test_a_stream_gives_what_its_recording_does(encoder, tmp_path):
    arrays = paradigm_arrays("flicker", sfreq=160, n_trials=42)
    raw = mne.io.RawArray(np.hstack(arrays["X"]), mne.create_info(list(CAP), 160, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(1.5 * np.arange(42), 0, arrays["y"].astype(str)))
    data = brainzoo.load_dataset(raw, epoch=(0, 1.5))
    tuned, recording = encoder.finetune(data[:30]), data.recordings[0]
    session = Session(tuned, Conversation(None, 0.5, False))
    assert session.warnings(streams=True) == []
    session.connect(recording)
    for onset, label in zip(data.onsets[30:41], data.labels[30:41], strict=True):
        session.mark(onset, label)
    for start in range(0, recording.n_times, 200):
        chunk = recording.signal[:, start : start + 200]
        session.push(chunk, (start + np.arange(chunk.shape[1])) / 160, "test")
    live = [turn["reading"]["confidence"] for turn in session.conversation.turns()]
    np.testing.assert_allclose(live, tuned.predict_proba(data[30:41]).max(axis=1), atol=1e-4)


def test_an_encoder_encodes_any_cap_and_says_that_it_cannot_predict(encoder, tmp_path):
    data = paradigm("power", n_trials=40)
    with pytest.warns(Notice, match="do not compare"):
        features = encoder.encode(data)
    np.testing.assert_allclose(features, encoder.finetune(data).encode(data), atol=1e-3)
    for use in (encoder.predict, encoder.evaluate, lambda _: Session(encoder, Conversation(None, 0.5, False))):
        with pytest.raises(BrainzooError, match="no classes yet"):
            use(data)
    assert "no classes yet" in refusal("export", GENERAL, "--out", tmp_path)


@pytest.mark.slow
def test_pretraining_lowers_its_loss_and_leaves_an_encoder_that_others_can_start_from(tmp_path):
    np.savez(tmp_path / "study.npz", **paradigm_arrays("power", n_trials=60, subject=np.repeat(["a", "b"], 30)))
    (tmp_path / "mine.yaml").write_text(
        "model: few_trial\npretraining: {datasets: [study.npz], episodes: 8, epochs: 5}"
    )
    assert as_json("train", tmp_path / "mine.yaml", "--out", tmp_path / "encoder")["subjects"] == ["a", "b"]
    losses = [
        float(line.partition('"loss": ')[2].rstrip("}"))
        for line in (tmp_path / "encoder/metrics.jsonl").read_text().splitlines()
    ]
    assert losses[-1] < losses[0] - 0.005

    start = f"start_from={tmp_path / 'encoder'}"
    as_json(
        "train", "--model", "few_trial", "--data", tmp_path / "study.npz", "--set", start, "--out", tmp_path / "both"
    )
    first, second = (brainzoo.load_pretrained(tmp_path / name) for name in ("encoder", "both"))
    torch.testing.assert_close(second.model.relevance.state_dict(), first.model.relevance.state_dict())
    assert second.evaluate(paradigm("power", seed=3)).accuracy > 0.85
    assert "is for the model few_trial" in refusal(
        "train", tmp_path / "mine.yaml", "--model", "eegnet", "--out", tmp_path / "no"
    )


def test_simulated_studies_follow_their_seed_and_differ_in_cap_and_window():
    studies = [simulate_study(seed, 20) for seed in (0, 0, 1, 2, 3, 4, 5)]
    np.testing.assert_array_equal(studies[0].stack(), studies[1].stack())
    assert len({each.stack().shape for each in studies}) > 3
    assert all(np.isfinite(each.stack()).all() for each in studies)


def test_real_decoders_are_not_marked_simulated_for_what_the_encoder_saw(encoder, tmp_path):
    tuned = encoder.finetune(paradigm("evoked", {"simulated": False}, n_trials=20))
    card = (tuned.save_pretrained(tmp_path) / "README.md").read_text()
    assert ("**simulated** studies" in card, "say nothing about real brains" in card) == (True, False)
    assert not Session(tuned, Conversation(None, 0.5, False)).simulated


def test_a_benchmark_does_not_pass_scratch_off_as_the_pretrained_encoder():
    with pytest.raises(BrainzooError, match="trains every model from scratch"):
        brainzoo.benchmark(paradigm("evoked", n_trials=20), [GENERAL], jobs=1)


def test_a_fold_across_people_answers_as_a_kept_decoder_does():
    people = [paradigm("flicker", n_trials=24, seed=seed).with_columns(subject=str(seed)) for seed in range(3)]
    kept = brainzoo.create_model("few_trial").fit(people[:2])
    with only_for_answers():
        fold = brainzoo.create_model("few_trial").fit(people[:2])
    np.testing.assert_array_equal(fold.predict_proba(people[2]), kept.predict_proba(people[2]))
    assert (bool(fold.model.others_head.any()), bool(kept.model.others_head.any())) == (False, True)
