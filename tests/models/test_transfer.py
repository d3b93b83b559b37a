"""From a forecaster to a classifier, on simulated data."""

import csv

import numpy as np
import pytest
import torch

import brainzoo
from brainzoo.training.augmentation import Augmentation
from tests.support.commands import as_json, refusal
from tests.support.haemoglobin import FORECASTERS, haemoglobin, noise, small

QUICK = {"align": {"epochs": 1}, "tune": {"epochs": 1}}


def labelled(seed, n_trials=60, n_channels=4):
    """In each trial the first pair follows a slow wave, whose sign is the class."""
    signs = np.random.default_rng(seed).permutation([1, -1] * (n_trials // 2))
    signal = noise(seed, 13 * n_trials, n_channels)
    signal[:2] += 4 * np.outer(signs, np.hanning(13)).ravel()
    return haemoglobin(signal, "new", onsets=10 * np.arange(n_trials), labels=signs).epoch(0, 10)


@pytest.fixture(scope="module")
def lstm():
    return small("lstm_forecaster", epochs=1).fit(haemoglobin(noise(0)))


@pytest.mark.parametrize("frozen", [True, False])
@pytest.mark.parametrize("depth", range(5))
@pytest.mark.slow
def test_the_first_layers_are_copied_and_stay_only_if_frozen(depth, frozen, lstm):
    def distances(**settings):
        tuned = lstm.finetune(labelled(1, 10), layers=depth, frozen=frozen, **settings).model.encoder
        pairs = zip(tuned.layers(), lstm.model.layers(), strict=True)
        return [float((next(a.parameters()) - next(b.parameters())).abs().max().detach()) for a, b in pairs]

    still = {"epochs": 1, "learning_rate": 1e-12}
    assert [each < 1e-6 for each in distances(align=still, tune=still)] == [at < depth for at in range(4)]
    assert [each == 0 for each in distances(**QUICK)] == [frozen and at < depth for at in range(4)]


@pytest.mark.parametrize("name", FORECASTERS)
@pytest.mark.parametrize("n_channels", [4, 2, 8], ids=["the same cap", "a smaller one", "a larger one"])
@pytest.mark.slow
def test_any_forecaster_becomes_a_classifier(name, n_channels, tmp_path):
    pretrained = small(name, epochs=1).fit(haemoglobin(noise(0)))
    outcome = brainzoo.calibrate(pretrained, labelled(1, 120, n_channels), 60)
    assert (outcome.zero_shot, outcome.n_test) == (None, 60)
    assert min(outcome.finetuned.accuracy, outcome.scratch.accuracy) > 0.75
    loaded, test = brainzoo.load_pretrained(outcome.decoder.save_pretrained(tmp_path)), labelled(2, 20, n_channels)
    np.testing.assert_array_equal(loaded.predict_proba(test), outcome.decoder.predict_proba(test))
    assert (loaded.labels, loaded.model.core().dense[0].out_features, pretrained.task) == (("1", "-1"), 256, "forecast")


def test_more_layers_than_there_are_is_an_error(lstm):
    with pytest.raises(brainzoo.BrainzooError, match="has 4 layers to transfer, not 5"):
        lstm.finetune(labelled(1), layers=5)


def test_each_augmentation_has_the_papers_size():
    ones, off = torch.ones(2000, 2, 60), {"scale": 0, "noise": 0, "walk_step": 0}
    with torch.random.fork_rng():
        torch.manual_seed(0)
        scaled, noisy, walked = (
            Augmentation(**{key: each for key, each in off.items() if key != on}).apply(ones) - 1 for on in off
        )
    assert (scaled.abs().max(), scaled.std(), scaled.diff().abs().max()) == pytest.approx(
        (0.1, 0.2 / 12**0.5, 0), abs=0.002
    )
    assert (noisy.std(), noisy.diff().std()) == pytest.approx((0.05, 0.05 * 2**0.5), abs=0.001)
    assert (walked[..., 0].std(), walked.diff().std(), walked[..., -1].std()) == pytest.approx(
        (0.1, 0.1, 0.2), abs=0.006
    )


def test_halves_are_swapped_whole_and_channels_dropped_whole():
    signal, off = torch.arange(1.0, 5)[:, None].expand(2000, 4, 3), {"scale": 0, "noise": 0, "walk_step": 0}
    with torch.random.fork_rng():
        torch.manual_seed(0)
        swapped, dropped = (
            Augmentation(**off, **on).apply(signal) for on in ({"swap_halves": True}, {"channel_dropout": 0.2})
        )
    assert swapped[..., 0].unique(dim=0).tolist() == [[1, 2, 3, 4], [3, 4, 1, 2]]
    assert (dropped.diff() == 0).all()
    assert (dropped == 0).float().mean() == pytest.approx(0.2, abs=0.02)


def test_only_training_trials_are_augmented(monkeypatch):
    from tests.support.planted import planted

    sizes = []
    monkeypatch.setattr(Augmentation, "apply", lambda _, signal: sizes.append(len(signal)) or signal)
    decoder = brainzoo.create_model("cnn1d", epochs=2, augment={}).fit(planted())
    decoder.evaluate(planted(seed=1))
    assert sum(sizes) == 2 * 10 * (120 - decoder.fitted.history[0].validation.n)


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    folder = tmp_path_factory.mktemp("people")
    brainzoo.simulate(folder, subjects=3, runs=2, trials=24, pairs=12, effects={"task": 3})
    return folder


@pytest.mark.slow
def test_three_stages_in_a_row_from_raw_files(people, tmp_path):
    many, adapted, mine = (tmp_path / name for name in ("many", "adapted", "mine"))
    few = ["--set", "epochs=2", "--set", "epoch_size=256"]
    as_json("train", "--model", "pair_encoder", "--data", people, "--subject", 1, "--subject", 2, *few, "--out", many)
    first, second = sorted((people / "sub-03").glob("*.snirf"))
    errors = as_json("finetune", many, first, "--labels", "none", *few, "--out", adapted)
    assert all(
        errors["mae"][name] < errors["baselines"][name]["last_value"] for name in ("zero_shot", "finetuned", "scratch")
    )
    assert "--share is for a forecaster without labels" in refusal("finetune", adapted, second, "--share", 0.5)
    outcome = as_json(
        "finetune",
        adapted,
        people,
        "--subject",
        3,
        "--trials",
        32,
        "--set",
        "layers=3",
        "--set",
        "frozen=true",
        "--out",
        mine,
    )
    assert outcome["accuracy"]["finetuned"] > outcome["chance"] + 0.2
    decoder = brainzoo.load_pretrained(mine)
    assert [(each.kind, each.unlabelled) for each in decoder.fitted.history] == [
        ("train", True),
        ("finetune", True),
        ("finetune", False),
    ]
    torch.testing.assert_close(
        *(each.layers()[0].state_dict() for each in (decoder.model.encoder, brainzoo.load_pretrained(adapted).model))
    )


@pytest.mark.slow
def test_the_papers_grid_runs_from_its_config_and_resumes(people, tmp_path, monkeypatch):
    options = [
        "--pretrain",
        people / "sub-01",
        "--data",
        people / "sub-02",
        "--epoch",
        0,
        6,
        "--out",
        tmp_path,
        "--set",
        "folds=2",
    ]
    options += ["--set", "training={epochs: 1, epoch_size: 16, validation_fraction: 0}", "--set", "layers=[0, 2, 4]"]
    options += ["--set", "finetune={align: {epochs: 0}, tune: {epochs: 1, epoch_size: 32}}"]
    rows = as_json("transfer", *options)["results"]
    shallow = [(0, False), (2, True), (2, False)]
    expected = {"stacked LSTM": [*shallow, (4, True), (4, False)], "plain LSTM": shallow, "dense": shallow}
    assert [(row["encoder"], row["layers"], row["frozen"]) for row in rows] == [
        (name, *each) for name, own in expected.items() for each in own
    ]
    assert all(row["overfitting"] == pytest.approx(row["training_accuracy"] - row["accuracy"]) for row in rows)
    assert {(row["n"], row["chance"]) for row in rows} == {(48, 0.25)}
    assert [float(row["accuracy"]) for row in csv.DictReader((tmp_path / "results.csv").open())] == [
        row["accuracy"] for row in rows
    ]
    assert (tmp_path / "transfer.png").read_bytes().startswith(b"\x89PNG")

    monkeypatch.setattr(brainzoo.Decoder, "finetune", None)
    monkeypatch.setattr(brainzoo.Decoder, "fit", None)
    assert as_json("transfer", *options)["results"] == rows
    assert "--overwrite" in refusal("transfer", *options, "--set", "folds=3")
