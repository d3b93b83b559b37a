"""braindecode's architectures under our splits and files, and its encoders, with random weights, from a local Hub."""

import json
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from scipy.signal import resample_poly

import brainzoo
from brainzoo import BrainzooError
from brainzoo.data.electrodes import position_of
from brainzoo.hub.outside.expectations import EXPECTATIONS
from brainzoo.models.classify.braindecode import library
from tests.support.commands import as_json, refusal, run
from tests.support.files import notices
from tests.support.hub_server import Repository
from tests.support.paradigms import paradigm_arrays
from tests.support.planted import planted, planted_arrays, save_planted

CAP = ("Fp1", "F3", "C3", "P3", "O1", "F4", "C4", "P4")
BEST_KNOWN = ("ShallowFBCSPNet", "Deep4Net", "EEGNet", "EEGTCNet", "ATCNet", "EEGConformer")
QUICK = {"epochs": 1, "min_epoch_size": None}
# Their defaults have tens of millions of weights, or are for 30 s of sleep.
SMALLER = {
    "AttnSleep": {"d_model": 16, "n_attn_heads": 2},
    "BENDR": {"encoder_h": 32, "contextualizer_hidden": 32, "transformer_layers": 1},
    "EEGPT": {"depth": 1},
    "REVE": {"depth": 1},
    "STEEGFormer": {"depth": 1},
    "ZUNA": {"n_layers": 1},
}


def eeg(n_trials=8, seconds=4, sfreq=128, channels=CAP, **more):
    arrays = paradigm_arrays("power", n_trials, channels=channels, sfreq=sfreq, seconds=seconds, **more)
    return arrays | {"channel_type": "eeg", "unit": "V"}


def test_a_best_known_architecture_learns_and_fine_tunes_to_another_cap_and_labels(tmp_path):
    decoder = brainzoo.create_model("braindecode:EEGNet", epochs=10).fit(planted())
    assert decoder.evaluate(planted(seed=1)).accuracy > 0.9
    arrays = planted_arrays(n_trials=150, n_channels=6, seed=2, person=2, subject="new")
    arrays |= {"channels": list("uvwxyz"), "y": np.where(arrays["y"] == "left", "yes", "no")}
    calibration, test = brainzoo.load_dataset(arrays).calibration_split(60)
    tuned = brainzoo.load_pretrained(decoder.finetune(calibration, folds=0, epochs=5).save_pretrained(tmp_path))
    assert (tuned.labels, tuned.evaluate(test).accuracy > 0.9) == (("no", "yes"), True)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(tuned)).predict_proba(test), tuned.predict_proba(test))


def test_a_benchmark_takes_them_by_name_and_one_that_cannot_be_built_fails_alone(tmp_path):
    models = "lda,braindecode:ShallowFBCSPNet,braindecode:SleepStagerBlanco2020"
    data = save_planted(tmp_path / "a.npz", spatial=True)
    options = ["--folds", 2, "--jobs", 1, "--set", "epochs=8", "--out", tmp_path / "out"]
    _, shallow, sleep = as_json("benchmark", "--data", data, "--models", models, *options)["results"]
    assert (shallow["model"], shallow["accuracy"] > 0.9, shallow["p_value"]) == (models.split(",")[1], True, 0.001)
    assert "cannot be built for 4 channels and 64 samples at 32 Hz" in sleep["error"]


def test_it_is_braindecodes_own_module_with_kernels_of_the_same_seconds():
    model = {"name": "braindecode:ShallowFBCSPNet", "drop_prob": 0.1, "pool_time_stride": 9}
    decoder = brainzoo.create_model(model, recipe="scale_trials", **QUICK).fit(data := eeg(sfreq=500, seconds=2))
    theirs = library.model_classes()["ShallowFBCSPNet"](
        8, 2, 1000, filter_time_length=50, pool_time_length=150, pool_time_stride=9
    )
    theirs.load_state_dict(decoder.model.module.state_dict())
    signal = torch.from_numpy(brainzoo.prepare(data, "scale_trials").stack())
    np.testing.assert_allclose(decoder.predict_proba(data), theirs.eval()(signal).softmax(dim=1).detach(), atol=1e-5)
    assert decoder.config.model == model


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("braindecode:EEGConformr", "Did you mean 'braindecode:EEGConformer'"),
        ("EEGConformer", "named like braindecode:EEGConformer"),
        ("braindecode:os.system", "Unknown model"),
        ("braindecode:SignalJEPA", "not a class per trial"),
        ({"name": "braindecode:EEGNet", "drop_porb": 0.1}, "Did you mean 'drop_prob'"),
        ({"name": "braindecode:EEGNet", "n_chans": 3}, "Unknown key 'n_chans'"),
        ({"name": "braindecode:EEGNet", "activation": "os.system"}, "Input should be 'ELU'"),
    ],
)
def test_a_wrong_name_or_argument_is_refused(model, message):
    with pytest.raises(BrainzooError, match=message):
        brainzoo.create_model(model)


@pytest.mark.parametrize("edit", [{"architecture": "braindecode:this.s"}, {"arguments": {"activation": "this.s"}}])
def test_loading_imports_no_name_from_the_file(edit, tmp_path):
    folder = (
        brainzoo.create_model("braindecode:EEGNet", activation="ReLU", **QUICK).fit(planted()).save_pretrained(tmp_path)
    )
    assert any(isinstance(each, torch.nn.ReLU) for each in brainzoo.load_pretrained(folder).model.modules())
    (folder / "config.json").write_text(json.dumps(json.loads((folder / "config.json").read_text()) | edit))
    with pytest.raises(BrainzooError, match="Cannot load the checkpoint"):
        brainzoo.load_pretrained(folder)
    assert "this" not in sys.modules


def test_without_the_extra_the_error_names_the_command(monkeypatch):
    monkeypatch.setattr(library, "find_spec", lambda _: None)
    with pytest.raises(BrainzooError, match=r'pip install "\.\[braindecode\]"'):
        library.model_classes.__wrapped__()


def test_they_are_listed_only_when_asked_for():
    names = brainzoo.list_models("braindecode:*")
    assert len(names) == len(library.model_classes()) - 7 and {f"braindecode:{each}" for each in BEST_KNOWN} < set(
        names
    )
    assert brainzoo.list_models("braindecode*", pretrained=True) == list(EXPECTATIONS)
    assert not [
        name for name in brainzoo.list_models() + brainzoo.list_models(pretrained=True) if "braindecode" in name
    ]


def classifiers():
    """From braindecode's own table, so that collecting the tests does not import it."""
    table = Path(library.find_spec("braindecode").origin).parent / "models" / "summary.csv"
    rows = [line.split(",")[0] for line in table.read_text(encoding="utf-8-sig").splitlines()[1:]]
    return [name for name in rows if not name.startswith("Interpolated")]


@pytest.mark.slow
@pytest.mark.parametrize("name", classifiers())
def test_each_classifier_trains_and_predicts_the_same_after_saving(name, tmp_path):
    if not library.is_classifier(name):
        with pytest.raises(BrainzooError, match="not a class per trial"):
            brainzoo.create_model(f"braindecode:{name}")
        return
    # REVE would fetch its table of places.
    places = {each: position_of(each).tolist() for each in CAP}
    Path(os.environ["REVE_POSITIONS_PATH"], "reve_positions.json").write_text(json.dumps(places))
    cap = CAP[:1] if name == "AttnSleep" else CAP
    model, data, test = (
        {"name": f"braindecode:{name}", **SMALLER.get(name, {})},
        eeg(4, channels=cap),
        eeg(3, channels=cap, seed=1),
    )
    decoder = brainzoo.create_model(model, **QUICK).fit(data)
    untrained = brainzoo.create_model(model, **QUICK, learning_rate=1e-30).fit(data)
    pairs = zip(decoder.model.parameters(), untrained.model.parameters(), strict=True)
    assert not all(torch.equal(*pair) for pair in pairs)
    loaded, expected = brainzoo.load_pretrained(decoder.save_pretrained(tmp_path)), decoder.predict_proba(test)
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(loaded.predict_proba(test), expected)
    np.testing.assert_array_equal(loaded.encode(test), decoder.encode(test))
    np.testing.assert_allclose(loaded.predict_proba(brainzoo.load_dataset(test)[1]), expected[1:2], atol=1e-3)


@pytest.mark.slow
def test_a_new_process_imports_braindecode_beside_any_build_of_torch(tmp_path):
    data = save_planted(tmp_path / "a.npz")
    command = [sys.executable, "-m", "brainzoo", "benchmark", "--data", data, "--models", "braindecode:EEGNet"]
    found = json.loads(
        run(*command, "--folds", 2, "--jobs", 2, "--set", "epochs=10", "--out", tmp_path / "out", "--json")
    )
    assert found["results"][0]["accuracy"] > 0.7


def described(names):
    return [{"ch_name": name, "loc": np.r_[position_of(name), np.zeros(9)]} for name in names]


# How each is published, though smaller: its class and arguments.
PUBLISHED = {
    "labram-pretrained": ("Labram", {"n_chans": 128, "n_times": 3000, "n_outputs": 0, "num_layers": 1}),
    "eegpt-pretrained": ("EEGPT", {"n_chans": 62, "n_times": 1000, "n_outputs": 1, "depth": 1, "embed_dim": 64}),
    "cbramod-pretrained": ("CBraMod", {"n_layer": 1, "return_encoder_output": True}),
    "biot-pretrained-prest-16chs": ("BIOT", {"n_chans": 16, "n_times": 2000, "n_outputs": 2, "num_layers": 1}),
    "biot-pretrained-six-datasets-18chs": ("BIOT", {"n_chans": 18, "n_times": 2000, "n_outputs": 6, "num_layers": 1}),
    "signal-jepa": (
        "SignalJEPA",
        {"n_times": 2048, "sfreq": 128, "transformer__num_encoder_layers": 1, "channel_embedding": "pretrain_aligned"},
    ),
    "signal-jepa_without-chans": ("SignalJEPA", {"n_times": 2048, "sfreq": 128, "transformer__num_encoder_layers": 1}),
}


def publish(name, folder, hub=None):
    """braindecode itself writes the files."""
    kind, arguments = PUBLISHED[name]
    torch.manual_seed(1)
    channels = {"chs_info": described(["Cz", "Pz", "Oz"])} if kind == "SignalJEPA" else {}
    module = library.model_classes()[kind](**arguments, **channels).eval()
    if kind == "SignalJEPA":  # as if it had learnt them
        torch.nn.init.normal_(module.pos_encoder.pos_encoder_spat.weight)
    module.save_pretrained(folder)
    if hub:
        hub.repositories[f"braindecode/{name}"] = repository = Repository()
        repository.commit("main", {path.name: path.read_bytes() for path in folder.iterdir()})
    return module


def by_hand(arrays, sfreq):
    signal = arrays["X"] - arrays["X"].mean(axis=-1, keepdims=True)
    signal = resample_poly(signal, sfreq, arrays["sfreq"], axis=-1, padtype="line")
    return torch.from_numpy(signal - signal.mean(axis=-1, keepdims=True)).float()


def rebuilt(published, **changes):
    module = type(published).from_config(published.get_config() | changes).eval()
    own = module.state_dict()
    module.load_state_dict(
        own | {k: v for k, v in published.state_dict().items() if k in own and own[k].shape == v.shape}
    )
    return module


def labram_features(published, arrays):
    module = rebuilt(published, n_chans=8, n_times=400, use_mean_pooling=True)
    module.temporal_embedding.data = published.temporal_embedding.data[:, :3]
    return module(by_hand(arrays, 200) / 100e-6, ch_names=CAP)


def eegpt_features(published, arrays):
    module = rebuilt(published, n_chans=8, n_times=512, chs_info=described(CAP), chan_proj_type="none")
    signal = by_hand(arrays, 256) / 1e-3
    return module(signal - signal.mean(dim=1, keepdim=True), return_features=True)["features"]


def biot_features(published, arrays):
    pairs = {8: "Fp1-F3", 9: "F3-C3", 10: "C3-P3", 11: "P3-O1", 13: "F4-C4", 14: "C4-P4", 16: "C3", 17: "C4"}
    pairs = {row: pair.split("-") for row, pair in pairs.items() if row < published.n_chans}
    ends = [[by_hand(arrays, 200)[:, CAP.index(each)] for each in pair] for pair in pairs.values()]
    signal = torch.stack([first - sum(second) for first, *second in ends], dim=1)
    published.encoder.index = torch.tensor(list(pairs))
    return published(signal / signal.abs().quantile(0.95, dim=-1, keepdim=True), return_features=True)["features"]


def jepa_features(published, arrays):
    module = rebuilt(published, chs_info=described(CAP), n_chans=8, n_times=256, input_window_seconds=None)
    return module(by_hand(arrays, 128) / 1e-6)


ORACLES = {
    "Labram": labram_features,
    "EEGPT": eegpt_features,
    "CBraMod": lambda published, arrays: published(by_hand(arrays, 200) / 100e-6),
    "BIOT": biot_features,
    "SignalJEPA": jepa_features,
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PUBLISHED)
def test_an_encoder_from_the_hub_gets_the_rate_unit_and_channels_that_it_expects(name, hub, tmp_path):
    published, arrays = publish(name, tmp_path / "published", hub), eeg(6, seconds=2, sfreq=160)
    with torch.no_grad():
        expected = ORACLES[PUBLISHED[name][0]](published, arrays).flatten(1).numpy()
    encoder = brainzoo.load_pretrained(f"braindecode/{name}")
    in_microvolts = arrays | {"X": 1e6 * arrays["X"], "unit": "uV", "channels": [f"EEG {each}-REF" for each in CAP]}
    tuned = encoder.finetune(in_microvolts, folds=0, align={"epochs": 2}, tune={"epochs": 0})
    for features in (encoder.encode(arrays), tuned.encode(in_microvolts)):
        if name.startswith(("labram", "eegpt")) or name == "signal-jepa":  # which put the channels in their own order
            features, expected = np.sort(features), np.sort(expected)
        np.testing.assert_allclose(features, expected, atol=2e-3 * np.abs(expected).max())
    saved = tuned.save_pretrained(tmp_path / "tuned")
    hub.reset()
    np.testing.assert_array_equal(brainzoo.load_pretrained(saved).predict_proba(arrays), tuned.predict_proba(arrays))
    assert "Pretrained by others" in (saved / "README.md").read_text()


@pytest.mark.filterwarnings("ignore:Labram")
def test_finetune_scores_an_encoder_beside_its_controls_and_it_then_loads_offline(hub, tmp_path, monkeypatch):
    publish("labram-pretrained", tmp_path / "published", hub)
    np.savez(tmp_path / "a.npz", **eeg(40, seconds=0.8, channels=(*CAP, "X9"), effect=4))
    quick = ["align.epochs=1", "tune.epochs=1", "folds=0", "scratch.training.epochs=1"]
    options = ["--trials", 20, *(word for each in quick for word in ("--set", each))]
    found = as_json("finetune", "braindecode/labram-pretrained", tmp_path / "a.npz", *options)
    assert (found["n_test"], found["accuracy"]["zero_shot"], found["baseline"]["accuracy"] > 0.9) == (20, None, True)
    assert 0 <= found["accuracy"]["scratch"] <= 1 and any("left out: X9" in each for each in found["warnings"])

    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    as_json("pull", "braindecode/labram-pretrained", "--out", tmp_path / "pulled")
    features = [
        brainzoo.load_pretrained(name).encode(eeg(2))
        for name in (tmp_path / "pulled", f"braindecode/labram-pretrained:{tmp_path / 'published'}")
    ]
    np.testing.assert_array_equal(*features)
    assert "offline mode is on" in refusal("pull", "braindecode/eegpt-pretrained")


@pytest.mark.filterwarnings("ignore")
def test_no_pretrained_tensor_or_reference_is_given_up_in_silence(tmp_path):
    published = publish(name := "biot-pretrained-six-datasets-18chs", tmp_path / "biot")
    with notices() as told:
        short = brainzoo.load_pretrained(f"braindecode/{name}:{tmp_path / 'biot'}").as_module(eeg(seconds=0.5))
    (first,) = (each for key, each in short.state_dict().items() if key.endswith("patch_embedding.projection.weight"))
    torch.testing.assert_close(first, published.encoder.patch_embedding.projection.weight)
    assert "padded" in told[0] and "C3 as C3-A2" in told[0] and "not used" not in told[0]

    publish("eegpt-pretrained", tmp_path / "eegpt")
    with notices() as told:
        eegpt = brainzoo.load_pretrained(f"braindecode/eegpt-pretrained:{tmp_path / 'eegpt'}")
    assert "are not used: chan_proj" in told[0]
    with pytest.raises(BrainzooError, match="needs at least 2"):
        eegpt.encode(eeg(channels=("TP9", "AF7", "AF8", "TP10")))

    long, brief = (
        brainzoo.create_model("braindecode:BIOT", num_layers=1, **QUICK).fit(eeg(2, each)).model for each in (1, 0.9)
    )
    with pytest.warns(brainzoo.Notice, match="not used: encoder.patch_embedding"):
        brief.inherit(long, None, True)


@pytest.mark.filterwarnings("ignore")
def test_data_that_an_encoder_cannot_take_is_refused(tmp_path):
    publish("labram-pretrained", tmp_path / "labram")
    publish("biot-pretrained-prest-16chs", tmp_path / "biot")
    labram = brainzoo.load_pretrained(f"braindecode/labram-pretrained:{tmp_path / 'labram'}")
    biot = brainzoo.load_pretrained(f"braindecode/biot-pretrained-prest-16chs:{tmp_path / 'biot'}")
    for encoder, arrays, message in [
        (labram, eeg() | {"unit": None}, "unit=uV"),
        (labram, eeg() | {"channels": None}, "needs at least 2 of the channels"),
        (labram, eeg(seconds=16), "trials of up to 15 s"),
        (biot, eeg(channels=("C3", "Cz", "C4", "P3")), "needs at least 4 of the channels FP1-F7"),
    ]:
        with pytest.raises(BrainzooError, match=message):
            encoder.finetune(arrays)


@pytest.mark.filterwarnings("ignore")
def test_a_model_that_goes_by_its_channels_names_keeps_them_behind_an_aligner(tmp_path):
    first = brainzoo.create_model("braindecode:Labram", num_layers=1, **QUICK).fit(eeg(seconds=1))
    other_cap = eeg(seconds=1, channels=CAP[1:])
    for _ in range(2):
        first = first.finetune(other_cap, folds=0, align={"epochs": 1}, tune={"epochs": 0})
        first = brainzoo.load_pretrained(first.save_pretrained(tmp_path))
        assert first.model.backbone.call["ch_names"] == [name.upper() for name in CAP]


@pytest.mark.filterwarnings("ignore")
def test_a_bad_electrode_silences_its_bipolar_pairs_and_stops_nothing(tmp_path):
    publish("biot-pretrained-prest-16chs", tmp_path)
    encoder = brainzoo.load_pretrained(f"braindecode/biot-pretrained-prest-16chs:{tmp_path}")
    module, spoilt = encoder.as_module(eeg(seconds=2)), eeg(seconds=2)
    spoilt["X"][:, CAP.index("P4")] = np.nan
    good, bad = module.prepare(eeg(seconds=2)), module.prepare(spoilt).stack()
    is_hit = np.array(["P4" in channel.name for channel in good.channels])
    np.testing.assert_allclose(bad, good.stack() * ~is_hit[:, None], atol=1e-6)


@pytest.mark.slow
def test_they_export_to_onnx(tmp_path):
    saved = brainzoo.create_model("braindecode:EEGNet", **QUICK).fit(planted()).save_pretrained(tmp_path / "saved")
    assert as_json("export", saved, "--out", tmp_path / "onnx")["difference"] < 1e-4


class Runs:
    def __reduce__(self):
        return __import__, ("this",)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("fault", ["missing", "cut off", "pickle", "import", "no config", "only pickled tensors"])
def test_published_files_are_taken_whole_or_not_at_all_and_run_no_code(fault, hub, tmp_path):
    publish("cbramod-pretrained", tmp_path)
    weights, config = tmp_path / "model.safetensors", tmp_path / "config.json"
    tensors = safetensors.torch.load(weights.read_bytes())
    if fault == "missing":
        weights.write_bytes(safetensors.torch.save({k: v for k, v in tensors.items() if k != "proj_out.0.bias"}))
    elif fault == "cut off":
        weights.write_bytes(weights.read_bytes()[:999])
    elif fault == "import":
        config.write_text(json.dumps(json.loads(config.read_text()) | {"activation": "this.s"}))
    elif fault == "no config":
        config.write_text("[]")
    else:
        weights.unlink()
        torch.save({"a": Runs()} if fault == "pickle" else tensors, tmp_path / "pytorch_model.bin")
    hub.repositories["braindecode/cbramod-pretrained"] = repository = Repository()
    commit = repository.commit("old", {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()})
    if fault == "only pickled tensors":
        loaded = brainzoo.load_pretrained("braindecode/cbramod-pretrained@old")
        torch.testing.assert_close(loaded.model.module.proj_out[0].weight, tensors["proj_out.0.weight"])
        assert commit in loaded.fitted.history[0].origin.description
        return
    causes = {"missing": "proj_out.0.bias", "import": "never imports", "no config": "no mapping"}
    assert causes.get(fault, "is damaged") in refusal("pull", "braindecode/cbramod-pretrained@old")
    assert "this" not in sys.modules


def test_other_repositories_and_architectures_as_checkpoints_name_what_there_is():
    assert "It knows braindecode/labram-pretrained" in refusal("pull", "braindecode/braindecode-bendr")
    assert "is an architecture" in refusal("pull", "braindecode:Labram")


@pytest.mark.slow
def test_a_probe_scores_an_encoder_beside_its_untrained_form(tmp_path):
    publish("labram-pretrained", tmp_path)
    people = eeg(32, seconds=2) | {"subject": np.arange(32) // 8, "y": np.arange(32) % 2}
    found = brainzoo.probe(f"braindecode/labram-pretrained:{tmp_path}", people, folds=2)
    assert {key: each.n for key, each in found.scores.items()} == {"encoder": 32, "untrained": 32, "band power": 32}
    assert not np.allclose(*(found.compared.forms[key][0] for key in ("encoder", "untrained")), atol=0.01)
