"""The linear model on frozen features, and what stands beside its score."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import brainzoo
from brainzoo.experiments.probe import linear, run
from brainzoo.experiments.probe.baselines import plain_features
from brainzoo.experiments.probe.features import Compared
from tests.support.commands import as_json, invoke, refusal
from tests.support.rhythms import CAP, in_windows, resting, study, write_raw

NAME = "channel_net.base_eeg"


@pytest.mark.parametrize("width", [5, 90], ids=["narrow", "wide"])
def test_the_ridge_is_scikit_learns_with_equal_classes_and_people(width):
    random = np.random.default_rng(0)
    features, new = 3 + random.standard_normal((40, width)), random.standard_normal((7, width))
    people, targets = np.repeat([0, 1, 2], [20, 10, 10]), np.repeat([0, 0, 1], [20, 10, 10])
    weights, spread = np.repeat([1 / 80, 1 / 40, 1 / 20], [20, 10, 10]), features.std(axis=0)
    for penalty, found in zip(linear._PENALTIES, linear._ridge(features, np.eye(2)[targets], people, new), strict=True):
        expected = Ridge(penalty).fit(features / spread, np.eye(2)[targets], weights).predict(new / spread)
        np.testing.assert_allclose(found + 0.5, expected, atol=1e-8)


def test_band_power_finds_a_rhythm_in_its_band_and_channel():
    name, rows, (recorded, _) = plain_features(in_windows(resting(0, hertz=20, at=("C3",))))
    gains = recorded.mean(axis=0) - plain_features(in_windows(resting(0, at=())))[2][0].mean(axis=0)
    assert (name, len(rows)) == ("band power", 12)
    assert np.flatnonzero(np.abs(gains) > 0.2).tolist() == [5 * CAP.index("C3") + 3]


def test_features_that_only_tell_who_somebody_is_are_at_chance():
    random, people = np.random.default_rng(0), np.repeat(np.arange(200), 3)
    trials = brainzoo.load_dataset(random.random((600, 1, 4)), people % 2, sfreq=4, subject=people)
    features = random.standard_normal((200, 30))[people] + 0.01 * random.standard_normal((600, 30))
    compared = Compared(trials, {"encoder": [features], "informed": [features + 3 * (people % 2)[:, None]]})
    found = run.score_features(compared, np.ones(600, bool), 5, None, 1, 0)
    assert found.scores["encoder"].accuracy == pytest.approx(0.5, abs=0.11)
    assert (found.scores["informed"].accuracy, found.scores["encoder"].per_person.n) == (1, 200)
    assert found.p_values["informed"] < 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_a_few_people_come_from_the_training_folds_and_have_every_diagnosis(seed):
    people = np.repeat(np.arange(30), 2)
    targets = (people < 6).astype(int)
    splits = run._splits(people, targets, np.ones(60, bool), 5, 4, seed)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(60))
    for train, test in splits:
        assert not set(people[train]) & set(people[test])
        assert np.bincount(targets[train]).tolist() == [4, 4]


@pytest.mark.slow
def test_the_encoder_tells_what_band_power_cannot():
    """Both rhythms lie in the alpha band."""
    found = brainzoo.probe(NAME, study(24, slower={"hertz": 9}, faster={"hertz": 11}), folds=3)
    assert list(found.scores) == ["encoder", "untrained", "band power"]
    assert found.scores["encoder"].accuracy > 0.95 > 0.8 > found.scores["band power"].accuracy
    assert not np.allclose(*(found.compared.forms[name][0] for name in ("encoder", "untrained")), atol=0.1)


def test_people_whom_the_encoder_met_are_marked_or_left_out():
    data, encoder = study(8, a={}, b={"hertz": 20}), brainzoo.load_pretrained(NAME)
    met = brainzoo.Decoder(encoder.config, replace(encoder.fitted, seen=data[:24].fingerprints()))
    found, unseen = (brainzoo.probe(met, data, folds=2, unseen=each) for each in (False, True))
    assert "learnt from 6 of these people" in found.scores["encoder"].flaws[0]
    assert not found.scores["band power"].flaws
    assert (unseen.people, unseen.scores["encoder"].n, unseen.scores["encoder"].flaws) == (("p6", "p7"), 8, ())
    with pytest.raises(brainzoo.BrainzooError, match="none is left to test on"):
        brainzoo.probe(met, data[:24], unseen=True)


def test_one_recording_under_two_names_is_marked():
    data = study(6, a={}, b={"hertz": 20})
    twice = brainzoo.Dataset.concatenate([data, data[:4].with_columns(subject="again")])
    assert "8 of the 28 test trials" in brainzoo.probe(NAME, twice, folds=7).scores["encoder"].flaws[0]


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (8, {}, "needs 3 or more"),
        (12, {}, "two people or more, unlike b"),
        (24, {"centred": True}, "would remove them"),
        (24, {"people": 10}, "fewer than the 10 asked for"),
        (24, {"folds": 1}, "'folds' must be a whole number"),
    ],
)
def test_what_cannot_be_scored_is_refused(rows, options, cause):
    with pytest.raises(brainzoo.BrainzooError, match=cause):
        brainzoo.probe(NAME, study(6, a={}, b={})[:rows], **options)


@pytest.mark.slow
def test_the_command_scores_a_folder_of_diagnoses_and_draws_it(tmp_path):
    for person in range(8):
        label = ("control", "patient")[person % 2]
        write_raw(tmp_path / "study" / label / f"p{person}.fif", resting(person, 12, hertz=(10, 6)[person % 2]))
    command = ["probe", NAME, tmp_path / "study", "--read", "file_names={label}/{subject}", "--folds", 4]
    found = as_json(*command, "--plot", tmp_path / "map.png")
    assert [(each["n"], each["chance"]) for each in found["scores"].values()] == [(24, 0.5)] * 3
    assert found["scores"]["encoder"]["per_person"]["accuracy"] == 1
    assert found["n_features"] == {"encoder": 512, "untrained": 512, "band power": 55}
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in refusal(*command, "--plot", tmp_path / "map.png")
    assert "Encoder less band power" in invoke(*command, "--people", 4, "--repeats", 2).stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ["few_trial.general_eeg_2", "rhythms.left_right"])
def test_it_takes_the_other_checkpoints_for_eeg(name):
    sides = {"left": ("C3",), "right": ("C4",)}
    parts = [
        in_windows(resting(10 * person + at, 4, at=sides[label]), y=[label] * 2, subject=person)
        for person in range(4)
        for at, label in enumerate([*sides] * 3)
    ]
    found, expected = brainzoo.probe(name, parts, folds=2), brainzoo.load_pretrained(name).encode(parts)
    np.testing.assert_allclose(found.compared.forms["encoder"][0], expected, atol=1e-5)
    assert found.scores["band power"].accuracy > 0.75
    assert ("untrained" in found.scores) == name.startswith("few_trial")


@pytest.mark.slow
def test_for_fnirs_it_stands_beside_plain_statistics(shared):
    data = brainzoo.load_dataset(f"tufts_fnirs2mw:{shared / 'tufts_fnirs2mw'}", subjects=[24, 36, 43, 48])
    scores = brainzoo.probe("pair_encoder.tufts_fnirs2mw", data, folds=2).scores
    assert {name: each.n for name, each in scores.items()} == dict.fromkeys(["encoder", "untrained", "statistics"], 608)
    assert scores["encoder"].flaws  # it was pretrained on them
