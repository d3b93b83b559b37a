"""Designs, the files of a sitting, and its faults. Every signal is simulated."""

import errno
import json
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brainzoo
from brainzoo import BrainzooError, Channel
from brainzoo.data.channels import names
from brainzoo.data.recording import Recording
from brainzoo.live.access import Access
from brainzoo.live.app import create_app
from brainzoo.live.record import spool
from brainzoo.live.record.design import PRESETS, Design, read_sentences
from brainzoo.live.record.person import Person
from brainzoo.live.record.quality import mains_of, quality_of
from brainzoo.live.record.recent import Recent
from brainzoo.live.record.review import Review
from brainzoo.live.record.schedule import Schedule
from brainzoo.sources.options import ReadOptions
from tests.support.commands import ROOT, as_json, refusal
from tests.support.disks import SmallDisk
from tests.support.files import notices
from tests.support.sittings import Rig, schedule


@pytest.fixture
def unreviewed(monkeypatch):
    monkeypatch.setattr(Review, "catch_up", lambda *_: None)
    monkeypatch.setattr(Review, "finish", lambda *_: None)


@pytest.mark.parametrize("modality", ["eeg", "fnirs"])
@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_is_sound_and_has_its_hundred_trials(preset, modality):
    drawn = schedule(preset, trials=100, modality=modality)
    periods = drawn.design.periods
    assert drawn.flaws == () and 100 <= len(drawn.trials) <= 105 and drawn.n_runs >= 3
    assert "rest" in drawn.design.labels and periods["cue"][1] <= (-10 if modality == "fnirs" else -1)


@settings(max_examples=15)
@given(st.integers(1, 6), st.integers(12, 150), st.integers(0, 99))
def test_each_run_is_balanced_and_the_pauses_vary(n_classes, trials, seed):
    drawn = schedule(classes=list("abcdef"[:n_classes]), trials=trials, seed=seed)
    counts = Counter((each.run, each.label) for each in drawn.trials)
    assert len(counts) == drawn.n_runs * (n_classes + 1) and len(set(counts.values())) == 1
    pauses = [each.pause for each in drawn.trials]
    assert len(pauses) >= trials and 1.5 <= min(pauses) < max(pauses) <= 2.5


def test_a_seed_repeats_its_order_but_not_for_another_person_or_day():
    orders = [schedule(trials=40, **each).trials for each in ({}, {}, {"seed": 1}, {"subject": "02"}, {"session": "2"})]
    assert orders[0] == orders[1] and len(set(orders)) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "order=blocks"], "would be marked"),
        (["--set", "order=alternating"], "can be guessed from"),
        (["--set", "delay=0"], "may read the cue"),
        (["--modality", "fnirs", "--set", "delay=4"], "haemodynamic tail"),
        (["--set", "pause=[2, 2]"], "do not vary"),
        (["--modality", "fnirs", "--set", "pause=[2, 3]"], "still holds the trial before"),
        (["--set", "runs=1"], "With one run"),
        (["--classes", "yes,=cmd()"], "cannot be classes"),
        (["--classes", "yes,NA"], "cannot be classes"),
        (["--classes", "yes,Yes"], "named twice"),
        (["--classes", "yes", "--set", "rest=false"], "needs two classes"),
        (["--subject", "../Anna Smith"], "subject"),
        (["--preset", "word"], "Did you mean 'words'"),
        (["--board", "cytton"], "Did you mean 'cyton'"),
        (["--board", "cyton", "--board-option", "port=1"], "option of the board"),
        (["--board", "playback_file"], "master_board"),
        (["--demo", "--stream", "EEG"], "one stream at a time"),
    ],
)
def test_a_poor_design_or_a_mistake_is_refused_before_anything_is_written(options, message, tmp_path):
    assert message in " ".join(refusal("record", "--out", tmp_path / "new", *options).split())
    assert not (tmp_path / "new").exists()


def test_one_who_insists_is_warned_and_a_foreign_folder_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("brainzoo.cli.record.wait_at", lambda *_: None)
    found = as_json("record", "--out", tmp_path, "--demo", "--port", 0, "--set", "delay=0", "--insist")
    assert found["n_kept"] == 0 and found["flaws"] == found["warnings"] and "read the cue" in found["flaws"][0]
    (tmp_path / "thesis.docx").touch()
    assert "Give an empty or new folder" in refusal("record", "--out", tmp_path, "--demo")


def test_sentences_come_from_a_table_and_get_time_to_be_read(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Sentence\n=I would like to sit by the open window for a while.\nWater, please.\n".replace(
            "Water, please.", '"Water, please."'
        )
    )
    design = Design.resolve("sentences", read_sentences(tmp_path / "a.csv"))
    assert (design.labels, design.texts["sentence2"], design.cue) == (
        ("sentence1", "sentence2", "rest"),
        "Water, please.",
        5.4,
    )


class Counting(Person):
    """Its first channel is the time, so each sample says when it was taken."""

    def signal(self, times):
        signal = super().signal(times)
        signal[0] = 1e-6 * (times - 1000)
        return signal


def test_the_files_hold_every_sample_and_each_event_lies_on_its_own(tmp_path, unreviewed):
    rig = Rig(tmp_path, person=Counting(schedule().design))
    moments, drawn = [], rig.sitting.drawn
    rig.sitting.drawn = lambda *each: moments.extend([each[3] - 1000] * (each[2] == "task")) or drawn(*each)
    rig.finish()
    with notices() as told:
        data = brainzoo.load_dataset(tmp_path)
    assert (told[0], data.labels.tolist(), data.subjects, data.span) == ("", rig.shown, ("01",), (0, 3))
    assert data.periods == {"baseline": (-4, -3), "cue": (-3, -1.5), "task": (0, 3)} and data.origin.simulated
    assert 1e6 * brainzoo.prepare(data, []).stack(float)[:, 0, 0] == pytest.approx(moments, abs=1e-3)
    for recording in data.recordings:
        assert np.diff(1e6 * recording.signal[0]) == pytest.approx(1 / 250, abs=1e-4)


def other_montage(design, kinds):
    """As a device that names no optodes."""
    person = Person(design)
    channels = tuple(Channel(f"Rx{at // 2} - Tx1 {kinds[at % 2][0]}", kinds[at % 2][1], "M") for at in range(32))
    person.like, person.optodes, light = replace(person.like, channels=channels), {}, person.signal
    person.signal = lambda times: 1e-4 * np.log(light(times))
    return person


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", ["eeg", "light", "haemoglobin"])
def test_a_folder_of_two_people_is_valid_bids(kind, tmp_path, unreviewed):
    import mne_bids

    for subject in ("01", "02"):
        drawn = schedule("sentences", subject, modality="eeg" if kind == "eeg" else "fnirs", task=4)
        person = other_montage(drawn.design, [("O2Hb", "hbo"), ("HHb", "hbr")]) if kind == "haemoglobin" else None
        rig = Rig(tmp_path, drawn, person=person)
        rig.sitting.start("page")
        rig.trial(during=rig.sitting.spoil)
        rig.finish()
    data = brainzoo.load_dataset(tmp_path)
    assert (len(data), names(data.channels)) == (24, names(rig.person.like.channels))
    assert [each.distance for each in data.channels] == pytest.approx(
        [each.distance for each in rig.person.like.channels]
    )
    assert set(data.table["text"]) == {"", *drawn.design.texts.values()}

    (path, *_) = mne_bids.find_matching_paths(tmp_path, subjects="02", runs="01", extensions=[".vhdr", ".snirf"])
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert list(raw.annotations.description) == ["BAD_spoilt", *data.subject("02").labels[:4]]
    np.testing.assert_allclose(raw.get_data(), data.subject("02").used_recordings[0].signal, rtol=1e-6)
    assert json.loads(path.copy().update(extension=".json").fpath.read_text())["Seed"] == 0

    validator = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    offline = {
        "DENO_NO_UPDATE_CHECK": "1",
        "DENO_DIR": str(tmp_path / ".deno"),
        "PATH": str(Path(sys.executable).parent),
    }
    report = subprocess.run([validator, tmp_path, "--format", "json"], capture_output=True, text=True, env=offline)
    found = json.loads(report.stdout)
    assert [each for each in found["issues"]["issues"] if each["severity"] == "error"] == []
    assert sorted(found["summary"]["subjects"]) == ["01", "02"]


def assert_whole(root, rig):
    """Every trial of the design is there once, with the label that was shown."""
    data = brainzoo.load_dataset(root)
    numbers = data.table["event.trial_number"].astype(int)
    assert sorted(numbers) == list(range(1, 13))
    assert data.labels.tolist() == [rig.schedule.trials[each - 1].label for each in numbers]
    assert len(brainzoo.prepare(data, [])) == 12 and not (root / ".recording").exists()


@pytest.mark.parametrize("fault", ["closed tab", "lost stream", "Ctrl+C", "another tab", "pause", "gap", "stall"])
def test_a_fault_costs_only_the_trial_that_it_meets(fault, tmp_path, unreviewed, monkeypatch):
    rig = Rig(tmp_path)
    rig.sitting.start("page")
    rig.trial(), rig.trial()
    during = {"gap": lambda: rig.wait(0.1) or skip(rig), "stall": lambda: rig.wait(0.5)}.get(fault)
    rig.trial(until="end" if during else "task", during=during or (lambda: None))
    if fault == "closed tab":
        with monkeypatch.context() as impatient:
            impatient.setattr("brainzoo.live.record.sitting._LEASE_SECONDS", -1)
            rig.wait(0.1)
    elif fault == "lost stream":
        rig.sitting.disconnect()
        with pytest.raises(BrainzooError, match="No stream"):
            rig.sitting.start("page")
        rig.sitting.connect(rig.person.like)
    elif fault == "Ctrl+C":
        rig.sitting.close()
        rig = Rig(tmp_path)
    elif fault == "another tab":
        rig.sitting.start("other")
        with pytest.raises(BrainzooError, match="another page leads"):
            rig.trial()
    elif fault == "pause":
        rig.sitting.pause()
    state = rig.sitting.state()
    told = {"closed tab": "page was closed", "lost stream": "stream was lost", "gap": "had a gap", "stall": "stalled"}
    assert state["n_kept"] == 2 and told.get(fault, "") in state["fault"] + "".join(state["notices"])
    rig.finish()
    assert_whole(tmp_path, rig)


def skip(rig):
    """A second of the task never arrives, and the page's times stay as they should be."""
    wait = rig.wait

    def once(seconds):
        wait(1, lost=True), wait(seconds - 1.1)
        rig.wait = wait

    rig.wait = once


def test_a_spoilt_trial_is_kept_as_such_and_comes_again(tmp_path, unreviewed):
    rig = Rig(tmp_path)
    rig.sitting.start("page")
    rig.trial(during=rig.sitting.spoil), rig.trial()
    rig.sitting.spoil()  # the one that has just ended
    assert rig.sitting.state()["n_kept"] == 0
    rig.finish()
    assert_whole(tmp_path, rig)
    first = brainzoo.load_dataset(tmp_path).recordings[0]
    assert [stop - start for start, stop in first.bad_spans] == pytest.approx([6, 6])


KILLED = """
import os, sys
from pathlib import Path
from tests.support.sittings import Rig, schedule
rig = Rig(Path(sys.argv[1]), schedule(modality=sys.argv[2]))
rig.sitting.start("page")
rig.trial(), rig.trial(), rig.trial(during=lambda: os.kill(os.getpid(), 9))
"""


@pytest.mark.slow
@pytest.mark.parametrize("modality", ["eeg", "fnirs"])
def test_after_a_kill_the_same_command_keeps_the_trials_and_goes_on(modality, tmp_path, unreviewed, monkeypatch):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, modality], cwd=ROOT).returncode == -9
    for torn in tmp_path.glob(".recording/*/[st]*"):  # as if both writes had been under way
        torn.write_bytes(torn.read_bytes() + b'{"n')
    with pytest.warns(brainzoo.Notice, match="was cut short"), pytest.raises(BrainzooError):
        brainzoo.load_dataset(tmp_path)
    monkeypatch.setattr("brainzoo.cli.record.wait_at", lambda *_: None)
    command = ["record", "--out", tmp_path, "--demo", "--port", 0, "--modality", modality]
    assert as_json(*command, "--trials", 12)["n_kept"] == len(brainzoo.load_dataset(tmp_path)) == 2
    assert "differs in trials" in refusal(*command, "--trials", 16)
    assert "differ from this one in periods" in refusal(*command, "--session", 2, "--set", "task=5")
    (rig := Rig(tmp_path, schedule(modality=modality))).finish()
    assert_whole(tmp_path, rig)


@pytest.mark.parametrize("modality", ["eeg", "fnirs"])
def test_a_full_disk_stops_the_run_and_loses_no_finished_trial(modality, tmp_path, unreviewed):
    disk = SmallDisk(tmp_path / "disk")
    try:
        rig = Rig(root := disk.folder / "out", schedule(modality=modality))
        rig.sitting.start("page")
        rig.trial(), rig.trial()
        with disk.with_room_for(0):
            with pytest.raises(BrainzooError, match="disk is full"):
                rig.trial()
            with pytest.raises(BrainzooError, match="disk is full"):
                rig.sitting.start("page")
        assert rig.sitting.state()["n_kept"] == 2
        rig.finish()
        assert_whole(root, rig)
    finally:
        disk.remove()


def test_placing_a_run_can_be_cut_short_at_any_write(tmp_path, unreviewed, monkeypatch):
    from brainzoo.live.record import brainvision, folder

    rig, allowed, write = Rig(tmp_path), [0], spool.write_atomically
    rig.sitting.start("page")
    rig.trial()

    def failing(path, content):
        if (left := allowed.pop()) == 0:
            raise OSError(errno.ENOSPC, "full")
        allowed.append(left - 1)
        write(path, content)

    with monkeypatch.context() as full:
        for module in (folder, brainvision):
            full.setattr(module, "write_atomically", failing)
        rig.sitting.close()
        for count in range(1, 7):
            allowed[:] = [count]
            with pytest.raises(OSError, match="full"):
                rig.sitting.folder.settle()
            assert len(rig.sitting.folder.kept()) == 1
    (rig := Rig(tmp_path)).finish()
    assert_whole(tmp_path, rig)


def test_a_stream_of_another_kind_is_refused_with_the_remedy(tmp_path, unreviewed):
    sitting, light = Rig(tmp_path, schedule(modality="fnirs")).sitting, "fnirs_cw_amplitude"
    for channel, message in {
        Channel("C3", "eeg"): "--modality",
        Channel("x"): "channel_type",
        Channel("x", light): "S1_D1 760",
    }.items():
        with pytest.raises(BrainzooError, match=message):
            sitting.connect(Recording(np.zeros((1, 0)), (channel,), 10))


def test_names_that_the_user_gave_are_remembered_for_the_stream(tmp_path, unreviewed):
    own = names(Person(schedule().design).like.channels)
    Rig(tmp_path, options=ReadOptions(channels=own)).run()
    assert brainzoo.load_dataset(tmp_path).origin.reading["channels"] == own


@given(st.integers(0, 99), st.sampled_from([1, 12, 25]), st.floats(-1e-3, 1e-3))
def test_a_time_is_placed_among_jittering_packets(seed, size, drift):
    rng, recent = np.random.default_rng(seed), Recent(250, 20)
    for first in range(0, 15000, 300):
        last = (first + np.arange(300)) // size * size + size - 1
        recent.push(
            np.zeros((1, 300)), 50 + last / 250 * (1 + drift) + np.repeat(rng.uniform(0, 0.002, 300 // size), size)
        )
    assert recent.place(50 + (1 + drift) * np.array([52.0, 55, 58])) == pytest.approx([52, 55, 58], abs=0.004)
    assert recent.place(np.array([55.0, 58])) is None  # it has forgotten those


def test_the_quality_names_each_fault_and_puts_the_electrodes_in_their_places():
    times, labels = np.arange(750) / 250, ["Fpz", "C3", "Cz", "C4", "Oz", "T7", "odd"]
    signal = 10 * np.random.default_rng(0).standard_normal((7, 750)) + 30000 + 8 * np.sin(2 * np.pi * 60 * times)
    signal[1] += 50 * np.sin(2 * np.pi * 60 * times)
    signal[2], signal[3], signal[5] = 5, 187500, np.nan
    signal[4] = signal[4].clip(max=30000)
    signal[6] += 300 * np.sin(2 * np.pi * 5 * times)
    like = Recording(np.zeros((7, 0)), tuple(Channel(each, "eeg", "V") for each in labels), 250)
    found = quality_of(like, 1e-6 * signal)
    assert [each["state"] for each in found] == ["good", "mains hum", "flat", "railed", "railed", "no signal", "noisy"]
    assert (mains_of(like, 1e-6 * signal), "hum 41" in found[1]["detail"], found[6]["place"]) == (60, True, None)
    assert found[0]["place"][1] > 0.7 > -0.3 > found[1]["place"][0] and np.hypot(*found[2]["place"]) < 0.1


def test_a_pair_without_a_heartbeat_couples_poorly():
    person = Person(schedule(modality="fnirs").design)
    signal = person.signal(np.arange(96) / 8)
    signal[2:4] = 1 + 0.01 * np.random.default_rng(0).standard_normal((2, 96))
    signal[5] = 0
    assert [each["state"] for each in quality_of(person.like, signal)][:4] == [
        "good",
        "poor coupling",
        "no signal",
        "good",
    ]


def test_the_routes_keep_the_live_pages_access_rules_and_refuse_odd_requests(tmp_path, unreviewed):
    sitting = Rig(tmp_path).sitting
    client = create_app(sitting, Access(), 10**6).test_client()
    assert (
        client.post("/api/record/start", json={"page": "a"}, headers={"Origin": "http://other.example"}).status_code
        == 403
    )
    assert create_app(sitting, Access(token="x" * 16), 10**6).test_client().get("/api/record/state").status_code == 401
    assert b"brainzoo record" in client.get("/").data and client.get("/api/state").status_code == 400
    assert client.post("/api/record/start", json={"page": "a"}).json == {}
    number = client.post("/api/record/next", json={"page": "a"}).json["number"]
    good = {"page": "a", "number": number, "step": "cue", "moment": 1001}
    for body in ([], {}, good | {"moment": "nan"}, good | {"moment": 5}, good | {"step": "end"}, good | {"page": "b"}):
        assert client.post("/api/record/drawn", json=body).status_code == 400
    assert client.post("/api/record/drawn", json=good).status_code == 200


@pytest.mark.slow
@pytest.mark.parametrize("modality", ["eeg", "fnirs"])
def test_a_response_to_the_task_is_decoded_and_its_decoder_names_a_new_days_trials(modality, tmp_path):
    results = Rig(tmp_path, schedule(trials=48, runs=3, modality=modality)).finish()
    assert ([each.get("n_train") for each in results["runs"]], results["findings"]) == ([None, 16, 32], [])
    assert results["overall"]["all"]["accuracy"] > 0.75 and results["overall"]["without_rest"]["chance"] == 1 / 3
    drawn = schedule(session="2", seed=5, trials=48, runs=3, modality=modality)
    Rig(tmp_path, drawn).run()
    assert as_json("evaluate", results["decoder"], tmp_path, "--unseen")["accuracy"] > 0.75


@pytest.mark.slow
def test_with_a_response_to_the_cue_alone_the_task_is_at_chance_and_the_audit_says_why(tmp_path):
    results = Rig(tmp_path, schedule(trials=120, runs=4), {"cue": 3.0}).finish()
    overall = results["overall"]["all"]
    assert overall["interval"][0] < overall["chance"] == 0.25 and "unlikely to help" in results["advice"]
    assert results["periods"]["cue"]["balanced_accuracy"] > 0.9 and "reading the cue" in results["findings"][0]


@pytest.mark.slow
def test_an_hour_of_32_channels_at_500_hz_through_lsl_loses_no_sample_and_no_memory(tmp_path, unreviewed, monkeypatch):
    import threading

    from mne_lsl import lsl

    from brainzoo.live.lsl import LSLSource
    from brainzoo.live.record.folder import SittingFolder
    from brainzoo.live.record.recorder import Showing
    from brainzoo.live.record.sitting import Sitting
    from tests.support.live import eventually

    for name in ("record.sitting._LEASE_SECONDS", "lsl._SILENCE_SECONDS"):
        monkeypatch.setattr(f"brainzoo.live.{name}", 600)
    info, source, stop = lsl.StreamInfo("hour", "EEG", 32, 500, "float32", ""), LSLSource("hour"), threading.Event()
    info.set_channel_units("microvolts")
    outlet, sitting = lsl.StreamOutlet(info), Sitting(SittingFolder(tmp_path, schedule()), source)
    threading.Thread(target=source.run, args=(sitting, stop), daemon=True).start()
    eventually(lambda: outlet.has_consumers)
    chunk, began, held = 20 * np.random.default_rng(0).standard_normal((5000, 32), np.float32), lsl.local_clock(), []
    for first in range(-5000, 1_800_000, 5000):  # as fast as it is taken, with each sample's number in one channel
        chunk[:, 0] = numbers = first + np.arange(5000)
        outlet.push_chunk(chunk, began + numbers / 500)
        eventually(lambda n=first + 10_000: sitting._recorder and sitting._recorder.recent.n_received == n)
        if first < 0:
            sitting.start("page")
        else:
            sitting._recorder.waiting.append(
                Showing(sitting.schedule.trials[0], list(began + first / 500 + np.array([2, 3.5, 5, 8])))
            )
        held.append(psutil.Process().memory_info().rss)
    stop.set(), sitting.close()
    (path,) = tmp_path.rglob("*.eeg")
    np.testing.assert_array_equal(np.memmap(path, "<f4", "r").reshape(-1, 32)[:, 0].round(), np.arange(1_800_000))
    assert max(held[-60:]) < max(held[10:70]) + 8e6  # the samples are 230 MB, and their stamps 14


def test_the_design_file_is_the_schedule(tmp_path, unreviewed):
    (rig := Rig(tmp_path, schedule("arithmetic"))).run()
    stored = Schedule.parse(json.loads((tmp_path / "code" / "sub-01_ses-1_design.json").read_text()))
    assert stored == rig.schedule and [each.cue for each in stored.trials[:4]] == rig.shown
    assert {each.cue.split()[-2] for each in stored.trials if each.label != "rest"} == {"minus"}
