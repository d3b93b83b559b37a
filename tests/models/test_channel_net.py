"""The shipped deep encoder, on simulated signals whose answers are known."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import hadamard, logm
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import brainzoo
from brainzoo.models.classify.channel_net.links import soft_log
from brainzoo.models.layers.readout import Readout
from tests.support.commands import as_json
from tests.support.hub_server import WRITE_TOKEN
from tests.support.rhythms import CAP, in_windows, resting, study, write_raw

NAME = "channel_net.base_eeg"


@pytest.fixture(scope="module")
def encoder():
    return brainzoo.load_pretrained(NAME)


def moved(features, by):
    """How far they moved, as a share of the distance between two windows."""
    return np.linalg.norm(by - features, axis=1).mean() / np.linalg.norm(np.diff(features, axis=0), axis=1).mean()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 70), st.sampled_from([64, 100, 125, 250, 1000]), st.floats(0.5, 6), st.booleans())
def test_any_cap_rate_and_window_gives_one_width(encoder, n_channels, sfreq, seconds, is_named):
    names = [*CAP, *(f"X{at}" for at in range(60))][:n_channels] if is_named else None
    signal = 1e-5 * np.random.default_rng(0).standard_normal((2, n_channels, int(np.ceil(seconds * sfreq))))
    features = encoder.encode(brainzoo.load_dataset(signal, sfreq=sfreq, channels=names))
    assert features.shape == (2, 512)
    assert np.isfinite(features).all()
    assert (features[0] != features[1]).mean() > 0.9


def test_a_window_has_the_same_features_alone_in_a_file_and_among_other_caps(encoder, tmp_path):
    signal = resting(0)
    table = encoder.encode_table(write_raw(tmp_path / "one_raw.fif", signal))
    assert table["onset"].tolist() == [0, 4, 8, 12, 16, 20]
    third = in_windows(signal[:, 1024:1536], seconds=4, subject="a")
    other = in_windows(100 * resting(1, sfreq=200)[:3], 200, 4, None, subject="b")
    np.testing.assert_allclose(encoder.encode(third)[0], table["features"][2], atol=1e-3)
    np.testing.assert_allclose(encoder.encode([other, third])[-1], table["features"][2], atol=1e-3)


def test_the_order_and_spelling_of_channels_and_a_missing_unit_change_nothing(encoder):
    signal = resting(0)
    features = encoder.encode(in_windows(signal))
    backwards = in_windows(1e6 * signal[::-1], cap=[f"EEG {name.upper()}-REF" for name in CAP[::-1]])
    np.testing.assert_allclose(encoder.encode(backwards), features, atol=1e-3)


@pytest.mark.parametrize("seconds", [0.5, 4])
def test_another_rate_an_offset_and_mains_hum_hardly_move_the_features(encoder, seconds):
    features, time = encoder.encode(in_windows(resting(0), seconds=seconds)), np.arange(24 * 500) / 500
    gains = np.random.default_rng(0).uniform(0.5, 1.5, (len(CAP), 1))
    for hertz in (50.05, 59.95):
        spoilt = resting(0, sfreq=500) + gains * (0.2 + 1e-4 * time + 3e-4 * np.sin(2 * np.pi * hertz * time))
        assert moved(features, encoder.encode(in_windows(spoilt, 500, seconds, unit="V", channel_type="eeg"))) < 0.35


@pytest.mark.parametrize("fault", [0, 1e-3, 1e3], ids=["flat", "nearly flat", "wild"])
def test_a_broken_channel_is_as_good_as_absent(encoder, fault):
    signal = resting(0)
    without = encoder.encode(in_windows(np.delete(signal, 4, axis=0), cap=CAP[:4] + CAP[5:]))
    signal[4] = fault * signal[4] + 1e-3
    np.testing.assert_allclose(encoder.encode(in_windows(signal)), without, atol=1e-3)
    assert not encoder.encode(in_windows(signal), per_channel=True)[:, 4].any()


def test_a_gain_moves_only_the_amplitudes(encoder):
    usual, doubled = (encoder.encode(in_windows(gain * resting(0)), per_channel=True) for gain in (1, 2))
    assert usual.shape == (12, len(CAP), 24)
    np.testing.assert_allclose(doubled - usual, np.broadcast_to([*[0] * 23, np.log(2)], usual.shape), atol=1e-3)


@pytest.mark.parametrize("other", [{"hertz": 8.5}, {"at": ("C3", "C4")}], ids=["frequency", "place"])
def test_what_differs_between_people_carries_over_to_new_people_with_another_cap(other):
    data = study(usual={}, other=other)
    model = make_pipeline(brainzoo.Encoder(NAME), StandardScaler(), LogisticRegression(C=0.01)).fit(data, data.labels)
    cap = ("AF3", "AF4", *CAP[2:])
    for label, options in {"usual": {}, "other": other}.items():
        new = in_windows(resting(99, sfreq=250, cap=cap, **options), 250, cap=cap)
        assert np.mean(model.predict(new) == label) > 0.9


def test_centring_subtracts_each_persons_mean(encoder):
    data = study(2, a={})
    features = encoder.encode(data).reshape(2, 4, -1)
    expected = (features - features.mean(axis=1, keepdims=True)).reshape(8, -1)
    np.testing.assert_allclose(encoder.encode(data, centred=True), expected, atol=1e-5)
    transformer = brainzoo.Encoder(encoder, 128, list(CAP), centred=True).fit(data.stack())
    np.testing.assert_allclose(transformer.transform(data.stack(), data.table["subject"]), expected, atol=1e-3)
    with pytest.raises(brainzoo.BrainzooError, match="two windows or more"):
        encoder.encode(data[0], centred=True)


def test_what_it_cannot_take_is_refused_with_the_cause(encoder):
    with pytest.raises(brainzoo.BrainzooError, match=r"at least 0\.5 s, but these last 0\.25 s"):
        encoder.encode(in_windows(resting(0), seconds=0.25))
    with pytest.raises(brainzoo.BrainzooError, match="is for EEG"):
        encoder.encode(brainzoo.load_dataset(np.random.default_rng(0).random((3, 4, 80)), sfreq=8))
    with pytest.raises(brainzoo.BrainzooError, match="differ in their channels"):
        encoder.encode([in_windows(resting(0)), in_windows(resting(0)[:2], cap=CAP[:2])], per_channel=True)
    with pytest.warns(brainzoo.Notice, match="their order stands in for their places"):
        encoder.encode(in_windows(resting(0), cap=None))


def test_encode_writes_features_per_channel(encoder, tmp_path):
    path = write_raw(tmp_path / "one_raw.fif", resting(0))
    written = as_json("encode", NAME, path, "--epoch", 0, 2, "--per-channel", "--centred", "--out", tmp_path / "f.npz")
    assert (written["n"], written["shape"]) == (12, [len(CAP), 24])
    expected = encoder.encode(in_windows(resting(0)), per_channel=True, centred=True)
    np.testing.assert_allclose(np.load(tmp_path / "f.npz")["features"], expected, atol=1e-3)


def two_places(seed):
    windows = [in_windows(resting(seed + at, 2, at=[("C3",), ("C4",)][at % 2])).stack() for at in range(30)]
    return brainzoo.load_dataset(np.concatenate(windows), ["left", "right"] * 15, sfreq=128, channels=list(CAP))


@pytest.mark.parametrize("epochs", [0, pytest.param(2, marks=pytest.mark.slow)], ids=["a head", "all of it"])
def test_finetuning_trains_a_head_or_everything(encoder, epochs, tmp_path):
    tuned = brainzoo.load_pretrained(encoder.finetune(two_places(0), epochs=epochs).save_pretrained(tmp_path))
    assert tuned.evaluate(two_places(100)).accuracy > 0.9
    assert torch.equal(tuned.model.body.filters, encoder.model.body.filters) == (epochs == 0)


def test_as_a_module_it_gives_the_same_features_and_gradients(encoder):
    data = two_places(0)
    module = encoder.as_module(data, outputs=2)
    signal = torch.from_numpy(module.prepare(data).stack())
    np.testing.assert_allclose(module.features(signal).detach(), encoder.encode(data), atol=1e-4)
    module(signal).square().sum().backward()
    assert all(each.grad.isfinite().all() and each.grad.any() for each in module.encoder.body.parameters())


def test_it_goes_through_the_hub(encoder, hub):
    encoder.push_to_hub("lab/encoder", token=WRITE_TOKEN)
    data = in_windows(resting(0))
    np.testing.assert_array_equal(brainzoo.load_pretrained("lab/encoder").encode(data), encoder.encode(data))


@pytest.mark.slow
def test_one_onnx_file_takes_any_cap_and_window(encoder, tmp_path):
    import onnxruntime

    as_json("export", NAME, "--out", tmp_path)
    recipe, runtime = (
        json.loads((tmp_path / "recipe.json").read_text()),
        onnxruntime.InferenceSession(tmp_path / "model.onnx"),
    )
    for cap, seconds in ((CAP, 3), (CAP[:2], 0.5), (CAP[:1], 24), (None, 1)):
        data = in_windows(resting(0)[: len(cap or CAP)], seconds=seconds, cap=cap)
        places = [recipe["places"][name.lower()] for name in cap] if cap else np.zeros((len(CAP), 3))
        inputs = {"signal": brainzoo.prepare(data, recipe["recipe"]).stack(), "places": np.float32(places)}
        features, per_channel = runtime.run(None, inputs)
        np.testing.assert_allclose(features, encoder.encode(data), atol=2e-3)
        np.testing.assert_allclose(per_channel, encoder.encode(data, per_channel=True), atol=2e-3)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_recording(encoder, tmp_path):
    def peak(minutes):
        signal = 1e-5 * np.random.default_rng(0).standard_normal((len(CAP), minutes * 60 * 256))
        data = brainzoo.load_dataset(write_raw(tmp_path / f"m{minutes}_raw.fif", signal, 256))
        tracemalloc.start()
        features = encoder.encode(data)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most - features.nbytes

    assert peak(40) < peak(4) + 2e6  # the longer signal alone is 54 MB


@pytest.mark.slow
def test_it_is_a_row_in_a_benchmark_beside_its_untrained_form(encoder, tmp_path):
    data = study(8, slower={"hertz": 9}, faster={"hertz": 11})
    brainzoo.Decoder(encoder.config, replace(encoder.fitted, seen=data[:4].fingerprints())).save_pretrained(
        tmp_path / "met"
    )
    models = [NAME, "channel_net", str(tmp_path / "met")]
    outcome = brainzoo.benchmark(data, models, folds=2, jobs=1, tsne=False, control=False, out=tmp_path / "out")
    pretrained, untrained, met = outcome["results"]
    assert (pretrained["model"], pretrained["accuracy"], pretrained["flaws"], untrained["flaws"]) == (NAME, 1, [], [])
    assert "learnt from 1 of these people (p0)" in met["flaws"][0]
    cells = [
        json.loads(path.read_text())["tests"][0]["probabilities"] for path in (tmp_path / "out" / "cells").iterdir()
    ]
    assert len({str(each) for each in cells}) == 4  # two folds, with two sets of weights


def test_the_soft_logarithm_is_the_matrix_logarithm_up_to_a_constant():
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    covariance = 50 * axes * np.geomspace(0.02, 0.2, 6) @ axes.T
    gap = soft_log(torch.from_numpy(covariance), torch.zeros(())).numpy() - logm(covariance)
    np.testing.assert_allclose(gap, gap.diagonal().mean() * np.eye(6), atol=0.1)  # the logarithms span 2.3


def test_the_readout_finds_the_strongest_directions_and_keeps_them_when_it_goes_on():
    def covariance(axes):
        return torch.from_numpy(np.eye(16) + 30 * axes @ axes.T)

    def share_of(axes):
        return np.square(axes.T @ readout.weight.numpy()).sum() / axes.shape[1]

    readout, axes = Readout(16, 4), hadamard(16) / 4
    readout.fit(torch.zeros(16), covariance(axes[:, :4]))
    first = readout.weight.clone()
    assert share_of(axes[:, :4]) == pytest.approx(1, abs=1e-4)
    readout.fit(torch.ones(16), covariance(axes[:, :2]))
    torch.testing.assert_close(readout.weight, first, atol=1e-3, rtol=0)
    readout.fit(torch.ones(16), covariance(axes[:, [0, 1, 2, 9]]))
    assert share_of(axes[:, [0, 1, 2, 9]]) == pytest.approx(1, abs=1e-4)
