"""Pretraining without labels, on folders of simulated people."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist
from scipy.special import log_softmax

import brainzoo
from brainzoo.data.stretches import whole_recordings
from brainzoo.inference.seen_notices import people_new_to
from brainzoo.preprocess.recipe import Recipe
from brainzoo.training import loop
from brainzoo.training.pretraining.on_windows import pairing_loss
from brainzoo.training.pretraining.window_pairs import Episodes, Study, studies_of
from tests.support.commands import as_json, refusal, train_in_two_processes
from tests.support.haemoglobin import haemoglobin, noise
from tests.support.rhythms import CAP, in_windows, resting, write_raw

NAME = "channel_net.base_eeg"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Five people without events or labels, of whom one has another cap and rate."""
    root = tmp_path_factory.mktemp("unlabelled")
    for person in range(1, 6):
        cap, sfreq = (CAP[5:], 250) if person == 2 else (CAP, 128)
        signal = resting(person, 20, sfreq, hertz=6 + 2 * person, at=cap[::2], cap=cap)
        write_raw(root / f"sub-{person}" / f"sub-{person}_eeg.fif", signal, sfreq, cap)
    return root


def briefly(folder, out, *settings, episodes=4, epochs=2):
    changes = [f"datasets=[{folder}]", f"episodes={episodes}", f"epochs={epochs}"]
    pairs = (("--set", each) for each in (*(f"pretraining.{each}" for each in changes), *settings))
    return [NAME, "--out", out, *(word for pair in pairs for word in pair)]


def weights(checkpoint):
    return torch.cat([each.flatten() for each in brainzoo.load_pretrained(checkpoint).model.body.parameters()]).detach()


def test_the_loss_is_a_softmax_over_distances():
    features = np.random.default_rng(0).standard_normal((10, 2, 3))
    logits = [-cdist(*np.split(features[:, channel], 2), "sqeuclidean") / 2 for channel in range(2)]
    expected = -np.mean([log_softmax(each, axis).diagonal() for each in logits for axis in (0, 1)])
    assert float(pairing_loss(torch.from_numpy(features))[0]) == pytest.approx(expected)


def test_a_pair_is_two_windows_of_one_stretch_that_do_not_overlap():
    clocks = [[1e4 * person + np.arange(length, dtype=np.float32)[None]] for person, length in enumerate((96, 3000))]
    for people in (clocks, clocks[1:]):
        for number in range(30):
            windows = Episodes([Study(("Cz",), people)], 48, 1).draw((0, number)).windows[:, 0]
            earlier, later = np.split(windows, 2)
            assert (np.diff(windows) == 1).all()
            assert windows.shape[1] >= 48
            assert ((later[:, 0] > earlier[:, -1]) & (later[:, 0] <= earlier[:, -1] + 16 * 48 + 1)).all()


def test_bad_spans_are_not_learnt_from(tmp_path):
    signal = resting(0)
    signal[:, 10 * 128 : 14 * 128] *= 1000
    whole = whole_recordings(brainzoo.load_dataset(write_raw(tmp_path / "one_raw.fif", signal)))
    whole = replace(whole, recordings=(replace(whole.recordings[0], bad_spans=((10, 14),)),))
    (study,) = studies_of(whole, Recipe(["clean_window"]), 48, 96)
    assert study.n_times == 20 * 96
    assert max(np.abs(each).max() for each in study.people[0]) < 20


@pytest.mark.slow
def test_the_shipped_config_runs_on_a_folder_and_goes_on_from_the_shipped_weights(folder, tmp_path):
    start = brainzoo.load_pretrained(NAME)
    made = as_json("train", *briefly(folder, tmp_path, f"start_from={NAME}", "pretraining.learning_rate=1e-5"))
    assert made["subjects"] == [*start.trained_on, "1", "2", "3", "4"]  # the fifth is left untouched
    assert 0 < (weights(tmp_path) - weights(NAME)).abs().max() < 1e-4
    fitted = brainzoo.load_pretrained(tmp_path).fitted
    assert fitted.of_new_people(brainzoo.load_dataset(folder, epoch=(1, 3), step=2)).subjects == ("5",)
    with pytest.warns(brainzoo.Notice, match="other recordings of people named 2"):
        assert len(people_new_to(fitted, in_windows(resting(9), subject="2"))) == 12


def test_mistakes_are_refused_before_any_training(folder, tmp_path):
    assert "pretraining.datasets=[FOLDER]" in refusal("train", NAME, "--data", folder, "--out", tmp_path / "a")
    assert "to start from is the model" in refusal(
        "train", *briefly(folder, tmp_path / "b", f"start_from={NAME}", "depth=1")
    )
    assert "Remove zscore" in refusal("train", *briefly(folder, tmp_path / "c", "recipe=[clean_window, zscore]"))
    np.savez(tmp_path / "short.npz", X=in_windows(resting(0), seconds=0.5).stack(), sfreq=128)
    assert "lasts 1 s" in refusal("train", *briefly(tmp_path / "short.npz", tmp_path / "d"))


@pytest.mark.slow
def test_it_learns_to_find_the_window_that_follows(folder, tmp_path):
    as_json("train", *briefly(folder, tmp_path, episodes=16, epochs=4))
    first, *_, last = map(json.loads, (tmp_path / "metrics.jsonl").read_text().splitlines())
    assert last["loss"] < min(first["loss"] - 0.1, np.log(32) - 0.3)  # guessing among 32


@pytest.mark.slow
def test_a_killed_run_and_two_processes_end_where_one_whole_run_does(folder, tmp_path, monkeypatch):
    plain = "pretraining.optimizer=sgd"  # Adam would magnify the rounding of gradients that are next to zero
    as_json("train", *briefly(folder, tmp_path / "whole", plain))
    assert train_in_two_processes(*briefly(folder, tmp_path / "two", plain))["n_processes"] == 2
    torch.testing.assert_close(weights(tmp_path / "two"), weights(tmp_path / "whole"), atol=1e-5, rtol=0)

    epochs, train_epoch = [], loop._train_epoch

    def killed_once(*arguments):
        epochs.append(len(epochs))
        if len(epochs) == 2:
            raise OSError("killed")
        return train_epoch(*arguments)

    monkeypatch.setattr(loop, "_train_epoch", killed_once)
    assert "killed" in refusal("train", *briefly(folder, tmp_path / "killed", plain))
    assert (
        "Resumed 'pretrain' after epoch 1."
        in as_json("train", *briefly(folder, tmp_path / "killed", plain))["warnings"]
    )
    assert torch.equal(weights(tmp_path / "killed"), weights(tmp_path / "whole"))


@pytest.mark.slow
def test_the_same_pretraining_takes_fnirs(tmp_path):
    brainzoo.simulate(tmp_path / "data", runs=1, pairs=4)
    as_json("train", "channel_net.fnirs", *briefly(tmp_path / "data", tmp_path / "encoder")[1:])
    encoder, other_cap = brainzoo.load_pretrained(tmp_path / "encoder"), haemoglobin(noise(0, 130, 6))
    assert encoder.encode(other_cap).shape == (3, 512)  # windows of 30 s
    assert encoder.encode(other_cap, per_pair=True).shape == (3, 3, 24)
