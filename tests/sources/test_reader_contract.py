"""Every real recording loads, with the values that its format's usual reader gives."""

import itertools
import json

import mne
import numpy as np
import pytest
import pyxdf

import brainzoo
from brainzoo.data.channels import INTENSITY, names
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources.opening.files import suffix_of
from tests.support.commands import as_json, invoke, refusal

AURORA = "formats/nirx/aurora_2021_9_6"
THREE = {"1": 1, "2": 1, "3": 1}
MUSE_RUN = "muse_n170/subject1/session1/data_2017-09-13-15.30.01.csv"
VISION = {
    "Event/254": 3,
    "Optic/O  1": 1,
    "Response/R255": 1,
    "Stimulus/S253": 2,
    "Stimulus/S255": 5,
    "SyncStatus/Sync On": 1,
}

# modality, rate, channels, events
RECORDINGS = {
    "formats/eeg/scan41_short.cnt": ("eeg", 400, 126, {"0": 1, "7": 3, "109": 2}),
    "formats/eeg/test.bdf": ("eeg", 2048, 66, {"128": 1}),
    "formats/eeg/test.edf": ("eeg", 512, 136, {"start": 1, "type A": 3, "type B": 1}),
    "formats/eeg/test.vhdr": ("eeg", 1000, 26, VISION),
    "formats/eeg/test_bin_raw.fif": ("eeg", 1000, 32, {"253": 2, "254": 3, "255": 5}),
    "formats/eeg/test_raw_2021.set": ("eeg", 128, 3, {"rt": 2, "square": 4}),
    AURORA: ("fnirs", 10.1725, 40, THREE),
    f"{AURORA}/2022-05-23_004.nirs": ("fnirs", 10.1725, 40, THREE),
    f"{AURORA}/2022-05-23_004.snirf": ("fnirs", 10.1725, 40, THREE),
    "formats/nirx/nirx_15_2_recording_w_short": ("fnirs", 12.5, 26, THREE),
    "formats/snirf/Simple_Probe.snirf": ("fnirs", 10, 8, {"1": 2, "2": 1, "3": 1}),
    "formats/snirf/aurora_two_conditions.snirf": ("fnirs", 10.1725, 44, {"1": 5, "2": 5}),
    "formats/snirf/homer3_short_channels.snirf": ("fnirs", 12.5, 26, THREE),
    "formats/snirf/kernel_hb.snirf": ("fnirs", 8.2565, 360, {"StartIti": 1, "StartTrial": 1}),
    "formats/snirf/neuro_run01.snirf": ("fnirs", 20.0331, 18, {"1": 4, "2": 2}),
    "formats/xdf/cortivision_tapping.xdf": ("fnirs", 9.132, 36, {"LEFT": 12, "NOTHING": 12, "RIGHT": 12}),
    "formats/xdf/empty_streams.xdf": ("unknown", 1, 1, {'{"state": 2}': 1}),
    "formats/xdf/minimal.xdf": ("eeg", 10, 3, None),
    "lights_in_the_brain/experiment_test.snirf": ("fnirs", 3.8147, 232, {"0": 4, "1": 1, "2": 9, "3": 1, "4": 1}),
    "lights_in_the_brain/pretrain_1.snirf": ("fnirs", 3.8147, 232, {}),
    MUSE_RUN: ("eeg", 256, 4, {"1": 108, "2": 89}),
    "muse_n170/subject1": ("eeg", 256, 4, {"1": 591, "2": 583}),
    "muse_n170/subject2": ("eeg", 256, 4, {"1": 200, "2": 195}),
    "eegmmidb/S001/S001R04.edf": ("eeg", 160, 64, {"T0": 15, "T1": 8, "T2": 7}),
    "finemi/subject1/fNIRS/block6.snirf": ("fnirs", 7.8125, 48, dict.fromkeys("12345678", 5)),
    "imagery_13ch/subject1.npz": ("eeg", 128, 13, {"left": 100, "right": 100}),
    "imagined_vowels/subject1": ("eeg", 128, 14, {f"vowel{number}": 25 for number in range(1, 6)}),
    "p300_speller/subject1_raw.fif": ("eeg", 250, 8, {"other": 1050, "target": 150}),
    "ssvep_exo/subject01": ("eeg", 256, 8, dict.fromkeys("1234", 16)),
    # Whole sets state no counts, since people may be added to them.
    "eegmmidb:eegmmidb": ("eeg", 160, 64, None),
    "feis:feis": ("eeg", 256, 14, None),
    "finemi:finemi": ("fnirs", 7.8125, 48, None),
    "muse_n170:muse_n170": ("eeg", 256, 4, None),
    "ssvep_exo:ssvep_exo": ("eeg", 256, 8, None),
    "tufts_fnirs2mw:tufts_fnirs2mw": ("fnirs", 5.2, 8, None),
}
UNREADABLE = {
    "formats/snirf/minimum_example.snirf": "minimum_example.snirf: it holds no data",
    "formats/bids_sidecars": "sub-01_task-tapping_nirs.snirf: it is empty",
    "pereira2018/fmri.npz": "'sfreq', its rate",
    "sherlock/fmri.npz": "mean nothing here: X_int8",
    "pereira2018/sentences.csv": "no signal table",
    "sherlock/segments.csv": "no column of times",
}


def source(shared, entry):
    name, colon, path = entry.rpartition(":")
    return f"{name}{colon}{shared / path}"


@pytest.mark.parametrize("entry", RECORDINGS)
def test_a_real_recording_loads(shared, entry):
    modality, sfreq, n_channels, events = RECORDINGS[entry]
    summary = as_json("inspect", source(shared, entry))
    assert (summary["modality"], summary["n_channels"]) == (modality, n_channels)
    assert summary["sfreq"] == pytest.approx(sfreq, abs=1e-3)
    assert summary["events"] == events or (events is None and summary["events"])

    data = brainzoo.load_dataset(source(shared, entry))
    for recording in data.recordings:
        signal = recording.signal
        assert np.isfinite(signal).all()
        assert (signal[..., [channel.type == INTENSITY for channel in recording.channels], :] > 0).all()
        if modality == "eeg":
            assert 1e-6 < np.median(signal.std(axis=-1)) < 1e-4
        assert recording.onsets is None or (np.diff(recording.onsets) >= 0).all()


@pytest.mark.parametrize("entry", UNREADABLE)
def test_the_rest_is_refused_with_its_name_and_the_cause(shared, entry):
    assert UNREADABLE[entry] in refusal("inspect", shared / entry)


def test_every_other_real_file_is_read_or_refused_by_name(shared):
    """This holds for any file, so the shared folder may grow. Two files stand for each folder."""
    covered = [shared / entry.rpartition(":")[2] for entry in [*RECORDINGS, *UNREADABLE]]
    others = [path for path in sorted(shared.rglob("*")) if suffix_of(path) and path.is_file()]
    others = [path for path in others if not any(path.is_relative_to(each) for each in covered)]
    assert others
    for _, files in itertools.groupby(others, key=lambda path: path.parent):
        for path in itertools.islice(files, 2):
            outcome = invoke("inspect", path, "--json")
            assert (outcome.exit_code == 0 and json.loads(outcome.stdout)["n_channels"]) or (
                outcome.exit_code == 2 and path.name in outcome.stderr
            ), path


@pytest.mark.parametrize("entry", [each for each in RECORDINGS if each.endswith((".snirf", ".edf", ".vhdr", ".set"))])
def test_signals_and_events_are_those_of_mne(shared, entry):
    raw, data = mne.io.read_raw(shared / entry, verbose="error"), brainzoo.load_dataset(shared / entry)
    recording = data.recordings[0]
    expected = raw.get_data(names(recording.channels)) * (1e-6 if "kernel" in entry else 1)
    is_sound = ~recording.is_bad[:, None] & ((expected > 0) | (recording.channels[0].type != INTENSITY))
    is_sound &= expected.any(axis=0)  # a dropped frame is repaired
    np.testing.assert_allclose(recording.signal[is_sound], expected[is_sound], rtol=1e-12)
    np.testing.assert_allclose(data.onsets, raw.annotations.onset, atol=1 / raw.info["sfreq"])
    assert data.labels.tolist() == [each.removesuffix(".0") for each in raw.annotations.description]
    if entry.endswith(".snirf"):
        distances = mne.preprocessing.nirs.source_detector_distances(raw.info)
        np.testing.assert_allclose([channel.distance for channel in recording.channels], distances, rtol=1e-6)


def test_trigger_channels_give_mnes_events(shared):
    raw = mne.io.read_raw(shared / "formats/eeg/test_bin_raw.fif", verbose="error")
    events, data = mne.find_events(raw, shortest_event=1, verbose="error"), brainzoo.load_dataset(raw.filenames[0])
    assert (np.round(data.onsets * 1000).tolist(), data.labels.astype(int).tolist()) == (
        events[:, 0].tolist(),
        events[:, 2].tolist(),
    )
    chosen = brainzoo.load_dataset(shared / "formats/eeg/test.edf", markers="Status")  # in place of its annotations
    assert (chosen.classes, chosen.onsets[0]) == (("4096", "4100"), 1)


@pytest.mark.parametrize(
    ("folder", "export"),
    [
        (AURORA, f"{AURORA}/2022-05-23_004.snirf"),
        (AURORA, f"{AURORA}/2022-05-23_004.nirs"),
        ("formats/nirx/nirx_15_2_recording_w_short", "formats/snirf/homer3_short_channels.snirf"),
    ],
)
def test_a_nirx_folder_and_its_export_give_the_same_trials(shared, folder, export):
    first, second = (
        Recipe([]).cut(brainzoo.load_dataset(shared / each, epoch=(-1, 2)))[0] for each in (folder, export)
    )
    order = [names(second.channels).index(name) for name in names(first.channels)]
    assert first.labels.tolist() == second.labels.tolist()
    np.testing.assert_allclose(first.stack(), second.stack()[:, order], rtol=1e-6)


def test_xdf_events_are_placed_by_time_stamp_at_the_true_rate(shared):
    path = shared / "formats/xdf/cortivision_tapping.xdf"
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path)[0]}
    raw, markers = streams["Photon_Cap_C2022044_RAW"], streams["cortivision_markers"]
    nearest = np.abs(raw["time_stamps"][:, None] - markers["time_stamps"]).argmin(axis=0)
    trials, _ = Recipe([]).cut(brainzoo.load_dataset(path, epoch=(0, 1)))
    np.testing.assert_array_equal(trials.stack()[:, :, 0], raw["time_series"][nearest, :36])

    told = "\n".join(as_json("inspect", path)["warnings"])
    assert "declares 7.884 Hz, but its time stamps show 9.132 Hz" in told
    assert "bad channels" not in told  # its motion sensors are negative, and are no light channels
    other = brainzoo.load_dataset(path, stream="photon_cap_c2022044_stats").recordings[0]
    np.testing.assert_array_equal(other.signal, streams["Photon_Cap_C2022044_STATS"]["time_series"].T)


def test_the_width_of_a_real_neuroscan_file_is_worked_out(shared):
    path = shared / "formats/eeg/scan41_short.cnt"
    expected = mne.io.read_raw_cnt(path, data_format="int16", verbose="error").get_data(["5"])[0]
    recording = brainzoo.load_dataset(path).recordings[0]
    np.testing.assert_array_equal(recording.signal[names(recording.channels).index("5")], expected)


def test_kernels_empty_channels_are_bad_by_name(shared):
    bad = as_json("inspect", shared / "formats/snirf/kernel_hb.snirf")["recordings"][0]["bad_channels"]
    assert (len(bad), bad["S4_D43 hbo"]) == (20, "NaN")


def test_real_bids_sidecars_beside_a_recording(shared, tmp_path):
    from tests.support.files import write_snirf

    folder = tmp_path / "sub-01" / "nirs"
    write_snirf(folder / "sub-01_task-tapping_nirs.snirf")
    for table in (shared / "formats/bids_sidecars/sub-01/nirs").glob("*.tsv"):
        (folder / table.name).symlink_to(table)
    data = brainzoo.load_dataset(tmp_path)
    assert (data.onsets[2], data.labels[2], data.subjects) == (117.632, "Tapping/Right", ("01",))
