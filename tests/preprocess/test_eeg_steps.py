import mne
import numpy as np
import pytest

import brainzoo
from brainzoo import BrainzooError, Notice
from brainzoo.preprocess.presets import PRESETS, resolve_recipe
from tests.preprocess.test_recipes import run_recipe
from tests.support.files import EEG
from tests.support.planted import planted, planted_arrays

NAMES = ["Fp1", "Cz", "A1"]


def as_trial(signal=EEG, **details):
    return brainzoo.load_dataset(signal[None], **{"sfreq": 100, "channels": NAMES, "channel_type": "eeg"} | details)


def as_raw():
    return mne.io.RawArray(EEG.copy(), mne.create_info(NAMES, 100, "eeg"), verbose="error")


@pytest.mark.parametrize(("low", "high"), [(1, 40), (0.1, None), (None, 30)])
@pytest.mark.parametrize("method", ["fir", "butterworth"])
def test_zero_phase_filters_agree_with_mne(low, high, method):
    expected = as_raw().filter(low, high, method={"butterworth": "iir"}.get(method, method), verbose="error").get_data()
    step = {"name": "bandpass", "low": low, "high": high, "method": method}
    np.testing.assert_allclose(run_recipe([step], as_trial())[0], expected, atol=1e-5)


def test_the_notch_removes_the_hum_alone():
    times = np.arange(2500) / 250
    rhythm, hum = np.sin(2 * np.pi * 10 * times), np.sin(2 * np.pi * 50 * times)
    filtered = run_recipe(["notch"], as_trial((rhythm + hum)[None], sfreq=250, channels=["Cz"]))[0, 0]
    np.testing.assert_allclose(filtered[500:-500], rhythm[500:-500], atol=0.01)


@pytest.mark.parametrize("to", ["average", ["a1"]])
def test_references_agree_with_mne(to):
    expected = as_raw().set_eeg_reference(to if to == "average" else ["A1"], verbose="error").get_data()
    referenced = run_recipe([{"name": "reference", "to": to}], as_trial())[0]
    np.testing.assert_allclose(referenced, expected if to == "average" else expected[:2], atol=1e-5)


def test_the_average_reference_ignores_extra_and_bad_channels():
    wider = as_trial(np.vstack([EEG, 100 * EEG[:1]]), channels=[*NAMES, "Oz"])
    np.testing.assert_array_equal(run_recipe(["reference"], as_trial(), wider), run_recipe(["reference"], as_trial()))
    broken = run_recipe(["reference"], as_trial(np.vstack([EEG[:2], np.nan * EEG[:1]])))[0]
    np.testing.assert_allclose(broken, [(EEG[0] - EEG[1]) / 2, (EEG[1] - EEG[0]) / 2, 0 * EEG[0]], atol=1e-5)


def test_picking_channels():
    np.testing.assert_allclose(
        run_recipe([{"name": "pick_channels", "channels": ["a1", "Fp1"]}], as_trial())[0], EEG[[2, 0]], atol=1e-5
    )
    with pytest.raises(BrainzooError, match="needs the channels FC6, FT8"):
        run_recipe(resolve_recipe(["assisteeg"]), as_trial())


def test_baseline_and_clamp():
    data = as_trial(unit="uV", tmin=-1)
    expected = mne.baseline.rescale(EEG, np.arange(1000) / 100 - 1, (-0.5, -0.01), verbose="error").clip(-16, 16)
    steps = [{"name": "baseline", "period": [-0.5, 0]}, {"name": "clamp", "limit": 16, "unit": "uV"}]
    np.testing.assert_allclose(1e6 * run_recipe(steps, data)[0], expected, atol=1e-4)
    np.testing.assert_allclose(run_recipe(["baseline"], as_trial())[0, :, :10].mean(axis=1), 0, atol=1e-5)
    with pytest.raises(BrainzooError, match="not known to be in V"):
        run_recipe(["zscore", steps[1]], data)


def test_a_scaler_per_type_keeps_the_sizes_of_its_channels():
    data = as_trial(EEG * [[1], [3], [100]], channels=["S1_D1 hbo", "S1_D2 hbo", "S1_D1 hbr"])
    assert run_recipe([{"name": "zscore", "by": "type"}], data)[0].std(axis=1) == pytest.approx(
        [0.2**0.5, 1.8**0.5, 1], rel=0.05
    )


def blinking(seed, size):
    rng = np.random.default_rng(seed)
    brain = rng.standard_normal((60, 6, 200))
    blinks = np.exp(-(((np.arange(200) - rng.uniform(-200, 400, (60, 1))) / 8) ** 2))
    artefact = size * np.array([1, 0.9, 0.5, 0.2, 0.1, 0])[:, None] * blinks[:, None]
    return brain, brainzoo.load_dataset(brain + artefact, sfreq=100, channels=["Fp1", "Fp2", "Fz", "Cz", "Pz", "Oz"])


def test_ica_removes_blinks_from_unseen_trials_and_keeps_the_rest():
    brain, fresh = blinking(1, size=20)
    cleaned = run_recipe(["remove_blinks"], blinking(0, size=20)[1], fresh)
    assert (np.abs(fresh.stack()[:, 0]).max(), np.abs(cleaned[:, 0]).max()) == (
        pytest.approx(22, abs=2),
        pytest.approx(3, abs=1),
    )
    assert np.corrcoef(cleaned[:, 3:].ravel(), brain[:, 3:].ravel())[0, 1] > 0.98


def test_ica_removes_nothing_where_nobody_blinks():
    brain, data = blinking(0, size=0)
    with pytest.warns(Notice, match="none was removed"):
        np.testing.assert_allclose(run_recipe(["remove_blinks"], data), brain, atol=1e-5)


def test_rejected_trials_are_not_trained_on_but_are_still_scored():
    signal = planted_arrays()["X"]
    signal[:7, 1, 5] = 1e-3
    data, settings = planted({"X": signal, "unit": "V"}), {"epochs": 2, "validation_fraction": 0}
    with pytest.warns(Notice, match="left out 7 of 120 training trials"):
        decoder = brainzoo.create_model("cnn1d", recipe=["reject_trials", "zscore"], **settings).fit(data)
    without = brainzoo.create_model("cnn1d", recipe=["zscore"], **settings).fit(data[7:])
    np.testing.assert_array_equal(decoder.predict_proba(data), without.predict_proba(data))
    assert decoder.evaluate(data).n == 120
    with pytest.raises(BrainzooError, match="rejects every training trial"):
        brainzoo.create_model("cnn1d", recipe=[{"name": "reject_trials", "peak_to_peak": 1}]).fit(data)


def test_data_in_another_unit_is_converted_if_it_says_so_and_noticed_if_not(decoder):
    microvolts = {"X": 1e6 * planted_arrays()["X"]}
    np.testing.assert_array_equal(decoder.predict(planted(microvolts | {"unit": "uV"})), decoder.predict(planted()))
    with pytest.warns(Notice, match="1,000,000 times larger"):
        decoder.predict(planted(microvolts))


@pytest.mark.parametrize("name", PRESETS)
def test_a_named_recipe_is_followed_by_the_architectures_scaler(name):
    assert brainzoo.create_model("cnn1d", recipe=name).config.recipe == resolve_recipe([name, "robust_scale"])
