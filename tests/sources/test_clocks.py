"""Events on other programs' clocks, rates behind bursts, and known structures. All but the last are made up."""

import mne
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import brainzoo
from brainzoo import BrainzooError
from brainzoo.data.channels import names
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources.formats.clock import Clock
from tests.support import exports, logs
from tests.support.exports import cell, noise, table
from tests.support.files import notices, write_xdf
from tests.support.logs import LABELS, MIDNIGHT, ONSETS

NIGHT = "2024-03-05 23:59:58"


@pytest.fixture
def load(tmp_path):
    def load(signal, log, name="log.csv", **options):
        (tmp_path / "run.csv").write_text(signal)
        (tmp_path / name).write_text(log, encoding="utf-8")
        with notices() as told:
            data = brainzoo.load_dataset(tmp_path / "run.csv", events_table=tmp_path / name, **options)
        return data, told[0]

    return load


def assert_placed(data, labels=LABELS):
    assert (data.onsets, data.labels.tolist()) == (pytest.approx(ONSETS, abs=1e-3), labels)


@pytest.mark.parametrize("start", [NIGHT, MIDNIGHT - 2])
@pytest.mark.parametrize("name", ["unix.csv", "dates.csv", "day.csv"])
def test_clock_times_of_any_spelling_meet_a_recording_that_passes_midnight(load, start, name):
    assert_placed(load(logs.signal(start), logs.KINDS[name])[0])


@pytest.mark.parametrize("start", [3.0, 86123.456, MIDNIGHT])
@pytest.mark.parametrize("header", ["timestamp", "time", "lsl_time"])
@pytest.mark.parametrize("options", [{}, {"sfreq": 50}])
def test_a_clock_that_both_files_share(load, start, header, options):
    assert_placed(load(logs.signal(start), table({header: start + ONSETS, "label": LABELS}), **options)[0])


def test_where_both_clocks_fit_the_header_decides_and_the_user_can(load):
    data, told = load(logs.signal(0.5), table({"time": ONSETS, "label": LABELS}))
    assert data.onsets == pytest.approx(ONSETS - 0.5) and "events_start=0" in told
    assert_placed(load(logs.signal(0.5), table({"time": ONSETS, "label": LABELS}), events_start=0)[0])
    assert_placed(load(logs.signal(0.5), table({"onset": ONSETS, "label": LABELS}))[0])
    assert_placed(load(logs.signal(500.0), table({"time": ONSETS, "label": LABELS}))[0])
    assert_placed(load(logs.signal(500.0), table({"onset": ONSETS + 500, "label": LABELS}))[0])


@pytest.mark.parametrize("hours", [-5, 5.5])
def test_local_times_against_unix_time_find_their_zone(load, hours):
    local = [each[11:] for each in logs.written(NIGHT, ONSETS + 3600 * hours)]
    data, told = load(logs.signal(MIDNIGHT - 2), table({"time": local, "label": LABELS}))
    assert_placed(data)
    assert "time zone" in told


def test_another_days_log_is_refused_and_a_stated_start_serves_without_any_clock(load):
    with pytest.raises(BrainzooError, match="made at another time"):
        load(logs.signal(MIDNIGHT + 3 * 86400), logs.KINDS["unix.csv"])
    with pytest.raises(BrainzooError, match="does not say when it started"):
        load(logs.signal(0.0), logs.KINDS["day.csv"])
    assert_placed(load(logs.signal(0.0), logs.KINDS["day.csv"], events_start="23:59:58")[0])
    assert_placed(load(logs.signal(0.0), logs.KINDS["unix.csv"], events_start=MIDNIGHT - 2)[0])


def test_a_recording_in_milliseconds_shrinks_only_events_that_need_it(load):
    signal = table({"time_ms": 20 * np.arange(500), "C3": noise(1, 500)[0]})
    for factor in (1, 1000):
        assert_placed(load(signal, table({"time": factor * ONSETS, "label": LABELS}))[0])


def test_a_log_may_begin_early_use_the_second_clock_or_count_minutes(load):
    data, _ = load(logs.signal(1.5), table({"timestamp": [0.1, *(1.5 + ONSETS)], "label": ["early", *LABELS]}))
    assert_placed(data[1:])
    times = np.arange(500) / 50
    for header, start in (("lsl_timestamp", 1.5), ("unix_time", MIDNIGHT)):
        signal = table({"time": times, header: start + times, "C3": noise(1, 500)[0]})
        assert_placed(load(signal, table({header: start + ONSETS, "label": LABELS}))[0])
    assert_placed(load(logs.signal(0.0), table({"time": [f"00:{each:04.1f}" for each in ONSETS], "label": LABELS}))[0])
    for name, start in (("dates.csv", "23:59:58"), ("unix.csv", 1000 * (MIDNIGHT - 2))):
        assert_placed(load(logs.signal(0.0), logs.KINDS[name], events_start=start)[0])


def test_a_long_recording_that_fits_unix_time_in_several_zones_says_so(tmp_path):
    raw = mne.io.RawArray(1e-6 * noise(1, 10800), mne.create_info(["C3"], 1, "eeg"), verbose="error")
    raw.set_meas_date(MIDNIGHT)
    (tmp_path / "log.csv").write_text(table({"timestamp": MIDNIGHT + 400 + ONSETS, "label": LABELS}))
    with pytest.warns(brainzoo.Notice, match="also fit in another time zone"):
        brainzoo.load_dataset(raw, events_table=tmp_path / "log.csv")


def test_a_tables_own_columns_come_before_those_that_look_like_a_programs(load):
    log = table(
        {"sample": (50 * ONSETS).round(), "label": LABELS, "stim.started": ONSETS + 0.7, "stop": [0, 1, 0, 0, 1]}
    )
    data, _ = load(logs.signal(0.0), log)
    assert_placed(data)
    assert not data.durations.any()


def test_psychopys_conditions_may_each_have_their_own_component(load):
    columns = {f"{side}.started": np.where(np.array(LABELS) == side, ONSETS.astype(str), "") for side in set(LABELS)}
    assert_placed(load(logs.signal(0.0), table({"label": LABELS, "loop.thisN": range(5), "expName": "a"} | columns))[0])


def test_markers_may_name_a_column_of_the_log_and_durations_follow_its_unit(load):
    log = table({"timestamp": 1000 * (MIDNIGHT + ONSETS), "hand": LABELS, "colour": list("rrggr"), "duration": 500})
    data, _ = load(logs.signal(MIDNIGHT), log, markers="hand")
    assert_placed(data)
    assert data.durations.tolist() == [0.5] * 5 and "such as hand, colour" in load(logs.signal(MIDNIGHT), log)[1]


@pytest.mark.parametrize("name", ["psychopy.csv", "psychopy.log"])
def test_psychopy_is_placed_by_the_triggers_even_if_one_was_missed(load, name):
    data, told = load(logs.signal(0.0, markers=[0.2, *ONSETS]), logs.KINDS[name], name)
    assert_placed(data)
    assert data.durations[:4] == pytest.approx(1) and "'arrow.started'" in told and "markers" in told
    assert_placed(load(logs.signal(0.0), logs.KINDS[name], name, events_start=20)[0])


def test_psychopy_is_placed_by_its_start_or_else_with_a_warning(load):
    assert_placed(load(logs.signal(NIGHT), logs.psychopy())[0])
    assert_placed(load(logs.signal(MIDNIGHT - 3602), logs.psychopy())[0])
    data, told = load(logs.signal(0.0), logs.psychopy(0, None), onsets="fixation")
    assert data.onsets == pytest.approx(ONSETS - 0.5) and "taken to start with the recording" in told


@given(st.integers(0, 1000), st.floats(-1e-4, 1e-4))
def test_an_hour_of_triggers_is_matched_through_drift_and_among_others(seed, drift):
    from brainzoo.sources.labelling.events import Events
    from brainzoo.sources.logs.triggers import at_triggers

    rng = np.random.default_rng(seed)
    true, labels = 30 + np.cumsum(rng.uniform(20, 30, 40)), np.array(["a", "b"])[np.arange(40) % 2]
    markers = Events.of([*true[1:], *(true - 2)], [*labels[1:], *["fixation"] * 40])
    assert at_triggers((true + 500) * (1 + drift), labels, markers) == pytest.approx(true, abs=0.005)
    assert at_triggers(true, labels, Events.of([*true[1:], *(true - 2)], ["1"] * 79)) is None
    assert at_triggers(np.cumsum(rng.uniform(20, 30, 40)), labels, markers) is None


def test_a_folder_with_psychopys_table_and_a_spellers_session_need_no_option(tmp_path):
    for name, files in {
        "a": {
            "eeg.csv": logs.signal(NIGHT),
            "7_mine_2024-03-05.csv": logs.psychopy(),
            "7_mine.log": logs.psychopy_log(),
        },
        "b": {"raw_data.csv": exports.bcipy(10), "triggers.txt": logs.bcipy_triggers(), "session.csv": "a,b\n"},
    }.items():
        (tmp_path / name).mkdir()
        for file, text in files.items():
            (tmp_path / name / file).write_text(text, encoding="utf-8")
    assert_placed(brainzoo.load_dataset(tmp_path / "a"))
    speller = brainzoo.load_dataset(tmp_path / "b")
    assert_placed(speller, ["target", "nontarget", "nontarget", "target", "nontarget"])
    assert ("".join(speller.table["event.stimulus"]), np.unique(speller.groups, return_counts=True)[1].tolist()) == (
        "ABCDE",
        [3, 2],
    )


def test_annotations_of_their_own_file_count_from_its_start(tmp_path):
    exports.write_edf_plus(tmp_path / "n1.edf", {"C3": noise(1, 15000)[0]})
    exports.write_edf_plus(tmp_path / "n2.edf", {"C3": noise(1, 1000, 1)[0]})
    stages = [(0, 60, "Sleep stage W"), (60, 30, "Sleep stage 2"), (70, 2, "BAD_move")]
    own = logs.write_hypnogram(tmp_path / "n1_hypnogram.edf", stages, "01.01.2000.00.30")
    data = brainzoo.load_dataset(tmp_path)
    assert (data.onsets.tolist(), set(data.durations), set(data.table["run"])) == ([30, 60, 90], {30}, {"n1.edf"})
    assert data.used_recordings[0].bad_spans == ((100, 102),)
    with pytest.raises(BrainzooError, match="holds only annotations"):
        brainzoo.load_dataset(own)


@pytest.mark.parametrize("ending", ["-annot.fif", "-annot.txt", "-annot.csv"])
@pytest.mark.parametrize("date", [None, MIDNIGHT])
def test_mnes_own_annotations(tmp_path, ending, date):
    raw = mne.io.RawArray(1e-6 * noise(2, 1000), mne.create_info(["C3", "C4"], 100, "eeg"), verbose="error")
    raw.set_meas_date(date).save(tmp_path / "a_raw.fif", verbose="error")
    raw.set_annotations(mne.Annotations(ONSETS, 1, LABELS)).annotations.save(tmp_path / f"a{ending}", verbose="error")
    assert_placed(brainzoo.load_dataset(tmp_path))


def arrivals(rng, sfreq, size, lost, jitter=0.08, seconds=30):
    """The numbers of the samples that came, and their stamps."""
    packets = np.flatnonzero(rng.random(max(400, int(seconds * sfreq / size))) >= lost)
    stamps = (packets + 1 + jitter * rng.random(len(packets))) * size / sfreq
    return (size * packets[:, None] + np.arange(size)).ravel(), np.repeat(stamps, size)


@given(
    st.integers(0, 1000),
    st.sampled_from([125, 250, 256, 500]),
    st.sampled_from([1, 4, 12, 25, 60]),
    st.floats(0.03, 0.2),
)
def test_lost_packets_do_not_change_the_rate(seed, sfreq, size, lost):
    numbers, stamps = arrivals(np.random.default_rng(seed), sfreq, size, lost)
    with notices() as told:
        clock = Clock.of(stamps, "It")
    assert clock.sfreq == sfreq and "were lost" in told[0]
    assert clock.steady().place((numbers[::97] + 1) / sfreq) == pytest.approx(
        np.arange(len(numbers))[::97] / sfreq, abs=1.1 * size / sfreq
    )


@pytest.mark.parametrize(
    "stamp",
    [
        lambda times, _: times.round(3),
        lambda times, _: times // 0.015625 * 0.015625,
        lambda times, _: times // 0.02 * 0.02 // 0.015625 * 0.015625,
        lambda times, _: times // 1,
        lambda times, _: (20000 + times).astype("f4").astype(float),
        lambda times, rng: np.sort(times + rng.exponential(0.01, len(times))),
        lambda times, rng: np.maximum.accumulate(np.ceil(times * 10) / 10 + 0.1 * (np.ceil(times * 10) % 17 == 0)),
    ],
    ids=["milliseconds", "a timer", "packets and a timer", "seconds", "32 bits", "jitter", "late packets"],
)
@pytest.mark.parametrize("sfreq", [60, 500, 800, 950])
def test_coarse_or_late_stamps_are_no_losses(stamp, sfreq):
    with notices() as told:
        clock = Clock.of(stamp(np.arange(120 * sfreq) / sfreq, np.random.default_rng(0)), "It")
    assert clock.sfreq == pytest.approx(sfreq, rel=0.01) and "were lost" not in told[0]


@pytest.mark.parametrize(
    ("above", "columns"),
    [
        ("# Sampling rate: 250 Hz\n", {}),
        ("Accelerometer sample rate: 52\nfs=2.5e+02\n", {}),
        ("", {"Sampling Rate": [250, *[""] * 999]}),
    ],
)
def test_a_stated_rate_comes_before_the_stamps(tmp_path, above, columns):
    times = np.cumsum(np.random.default_rng(0).exponential(1 / 220, 1000))
    for stamps in ({"time": times}, {}):
        signal = {"C3": noise(1, 1000)[0], "C4": noise(1, 1000, 1)[0]}
        (tmp_path / "a.csv").write_text(table(stamps | signal | columns, above))
        recording = brainzoo.load_dataset(tmp_path / "a.csv").recordings[0]
        assert (recording.sfreq, names(recording.channels)) == (250, ["C3", "C4"])


def test_a_stream_that_loses_packets_keeps_its_declared_rate_and_its_events_their_samples(tmp_path):
    numbers = arrivals(np.random.default_rng(0), 250, 10, 0.08)[0]
    markers = ("m", "Markers", 0, 50 + numbers[[1000, 6000]] / 250, ["a", "b"], "")
    path = write_xdf(tmp_path / "a.xdf", ("s", "EEG", 250, 50 + numbers / 250, noise(2, len(numbers)).T, ""), markers)
    data = brainzoo.load_dataset(path)
    assert (data.sfreq, data.onsets) == (250, pytest.approx([4, 24]))


def test_fieldtrips_header_electrodes_and_history_are_not_the_trials(tmp_path):
    labels, trials = cell(["C3", "Cz", "C4"]), cell([noise(3, 100, seed) for seed in range(3)])
    data = {"label": labels, "trial": trials, "time": cell([np.arange(100) / 100] * 3), "fsample": 100.0}
    data["hdr"] = {"Fs": 512.0, "label": labels, "chanunit": cell(["uV"] * 3), "orig": {"data": noise(3, 50)}}
    data["elec"] = {"label": labels, "unit": "cm", "chanpos": np.eye(3)}
    for extra, expected in (({}, ["", "", ""]), ({"trialinfo": [2, 1, 2]}, ["2", "1", "2"])):
        scipy.io.savemat(tmp_path / "a.mat", {"data": data | extra, "hdr": data["hdr"], "aligned": data["elec"]})
        found = brainzoo.load_dataset(tmp_path / "a.mat")
        assert (found.labels.tolist(), found.sfreq, names(found.channels)) == (expected, 100, ["C3", "Cz", "C4"])
        np.testing.assert_allclose(found.stack()[1], noise(3, 100, 1), rtol=1e-6)


@pytest.mark.parametrize("shape", [(3, 200), (3, 50, 4)])
def test_eeglabs_workspace_gives_its_events_or_its_epochs(tmp_path, shape):
    own = logs.eeglab(noise(3, 200).reshape(shape))
    scipy.io.savemat(tmp_path / "a.mat", {"EEG": own, "ALLEEG": own, "CURRENTSET": 1})
    data = brainzoo.load_dataset(tmp_path / "a.mat")
    assert (data.labels.tolist(), names(data.channels), len(set(data.groups))) == (list("abab"), ["C3", "Cz", "C4"], 4)
    assert data.recordings[0].tmin == -0.1 if len(shape) == 3 else data.onsets == pytest.approx([0.1, 0.6, 1.1, 1.6])


def test_onsets_called_trial_and_a_trial_that_was_read_from_the_middle(tmp_path):
    onsets = 1.0 + 10 * np.arange(1200)
    scipy.io.savemat(tmp_path / "a.mat", {"data": noise(3, 12000), "trial": onsets, "label": onsets % 20, "fs": 100})
    assert brainzoo.load_dataset(tmp_path / "a.mat").onsets == pytest.approx((onsets - 1) / 100)
    data = {"label": cell(["C3", "C4"]), "trial": cell([noise(2, 300)]), "fsample": 100.0, "sampleinfo": [501, 800]}
    scipy.io.savemat(tmp_path / "a.mat", {"data": data, "event": exports.structs(sample=[601, 701], value=[1, 2])})
    assert brainzoo.load_dataset(tmp_path / "a.mat").onsets == pytest.approx([1, 2])


def test_the_users_files(shared):
    def read(name, **options):
        return brainzoo.load_dataset(shared.parent / "inputs" / name, **options)

    with notices() as told:
        bursts = read("bursty_stamps/run.csv", markers="Direction").recordings[0]
    power = np.abs(np.fft.rfft(bursts.signal[:, :475] - bursts.signal.mean(axis=1, keepdims=True), 2500)).sum(axis=0)
    assert (bursts.sfreq, "were lost" in told[0], 400 + power[400:].argmax()) == (250, True, pytest.approx(600, abs=3))

    log = shared.parent / "inputs" / "log_on_a_clock" / "log.csv"
    for data in (read("log_on_a_clock/rec.txt", events_table=log), read("log_on_a_clock/clock.csv")):
        assert (data.onsets, data.labels.tolist()) == (pytest.approx([1, 3, 5, 7]), ["Left", "Right"] * 2)

    for name, options in (
        (name, each) for name in ("hypnogram", "clock_times") for each in ({}, {"step": 30, "epoch": (0, 30)})
    ):
        night = read(f"sleep_stages/{name}", **options)
        assert sorted(np.unique(night.labels, return_counts=True)[1]) == [13, 13, 14]
        assert (night.span, len(Recipe([]).cut(night)[0]), night.onsets.tolist()) == (
            (0, 30),
            40,
            list(range(0, 1200, 30)),
        )

    assert read("matlab_with_header/fieldtrip_hdr.mat").labels.tolist() == [""] * 4
    assert read("matlab_with_header/fieldtrip_elec.mat").labels.tolist() == ["1", "2"] * 3
    eeglab = read("matlab_with_header/eeglab.mat")
    assert (eeglab.onsets.tolist(), eeglab.labels.tolist()) == ([5, 10, 15, 20], list("abab"))

    for name in ("with_header", "no_header"):
        data = read(f"unicorn_recorder/{name}.csv")
        assert (data.sfreq, len(data.channels), data.onsets.tolist(), "".join(data.labels)) == (
            250,
            8,
            [1, 2, 3, 4, 5],
            "12121",
        )
