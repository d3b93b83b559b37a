import hashlib
import pickle
import re
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module
from urllib.parse import quote

import mne
import numpy as np
import pytest
import scipy.io
import scipy.signal

import brainzoo
from brainzoo import BrainzooError
from brainzoo.data.channels import names
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources import download
from brainzoo.sources.load import NAMED
from brainzoo.sources.named import (
    eegmat,
    eegmmidb,
    feis,
    karaone,
    lights_in_the_brain,
    muse_n170,
    pereira2018,
    ssvep_exo,
)
from tests.support.commands import as_json, refusal
from tests.support.exports import write_edf_plus
from tests.support.files import write_neuroscan, write_snirf


def cut(data, *steps):
    return Recipe(steps).cut(data)[0]


def test_tufts_windows_and_filters_stay_inside_their_block(shared):
    table = np.loadtxt(shared / "tufts_fnirs2mw/sub_5.csv", delimiter=",", skiprows=1)
    data = brainzoo.load_dataset(f"tufts_fnirs2mw:{shared / 'tufts_fnirs2mw'}", subjects=5)
    assert (len(data), len(set(data.groups)), data.labels[19]) == (8 * 19, 8, "2")
    np.testing.assert_allclose(cut(data).stack()[19 + 18], 1e-6 * table[2 * 426 + 270 :][:150, :8].T, rtol=1e-6)

    block = 1e-6 * table[2 * 426 : 3 * 426, :8].T
    np.testing.assert_allclose(cut(data, "detrend").stack()[19], scipy.signal.detrend(block)[:, :150], atol=1e-12)
    assert brainzoo.load_dataset(
        f"tufts_fnirs2mw:{shared / 'tufts_fnirs2mw'}", subjects=5, events=[0, 1, 2, 3]
    ).classes == tuple("0123")


def test_a_muse_trial_starts_at_its_marker(shared):
    table = np.loadtxt(min((shared / "muse_n170/subject2").rglob("*.csv")), delimiter=",", skiprows=1)
    data = brainzoo.load_dataset(f"muse_n170:{shared / 'muse_n170'}", subjects=2)
    row = np.flatnonzero(table[:, -1])[3]
    np.testing.assert_allclose(cut(data).stack()[3], 1e-6 * table[row : row + 128, 1:5].T, rtol=1e-6)
    assert (data.labels[3], len(set(data.groups))) == ({1: "house", 2: "face"}[table[row, -1]], 2)


def test_a_folder_with_a_datasets_name_is_its_local_copy(shared, monkeypatch):
    monkeypatch.chdir(shared)
    assert brainzoo.load_dataset("muse_n170").classes == ("face", "house")


def test_feis_fixation(shared):
    data = brainzoo.load_dataset(f"feis:{shared / 'feis'}", subjects=[1, 2, 3])
    assert (len(data), len(data.classes), data.periods) == (480, 16, {"articulators": (0, 1)})
    assert (data.labels[1], cut(data).stack()[1, 0, 0]) == ("thought", pytest.approx(4314.7436e-6))


def test_feis_phases_become_the_periods_of_one_trial(tmp_path):
    timing = {"stimuli": (5, 5), "articulators": (10, 1), "thinking": (11, 5), "speaking": (17, 5), "resting": (0, 5)}
    (tmp_path / "07").mkdir()
    for phase, (start, seconds) in timing.items():
        lines = [f"Time:256Hz,Epoch,{','.join(names(feis.CHANNELS))},Label,Stage,Flag"]
        for epoch, label in enumerate(["goose", "zh"]):
            times = 22 * epoch + start + np.arange(256 * seconds) / 256
            lines += [f"{time},{epoch},{f'{time},' * 14}{label},{phase}," for time in times]
        with zipfile.ZipFile(tmp_path / "07" / f"{phase}.zip", "w") as archive:
            archive.writestr(f"{phase}.csv", "\n".join(lines))

    data = brainzoo.load_dataset(f"feis:{tmp_path}")
    assert data.periods == {
        "baseline": (-11, -6),
        "cue": (-6, -1),
        "articulators": (-1, 0),
        "task": (0, 5),
        "speaking": (5, 10),
    }
    assert (data.labels.tolist(), cut(data).stack().shape) == (["goose", "zh"], (2, 14, 1280))
    assert 1e6 * cut(data).stack()[:, 0, 0] == pytest.approx([11, 33])
    assert 1e6 * cut(data.epoch(*data.periods["cue"])).stack()[:, 0, 0] == pytest.approx([5, 27])
    assert 1e6 * cut(brainzoo.load_dataset(f"feis:{tmp_path}", phases="speaking")).stack()[:, 0, 0] == pytest.approx(
        [17, 39]
    )


def test_lights_in_the_brain_has_its_task_pairs_where_present(shared, tmp_path):
    real = brainzoo.load_dataset(f"lights_in_the_brain:{shared / 'lights_in_the_brain'}")
    assert (len(real), real.recordings[0].signal.shape) == (0, (232, 2980))
    codes = {"stim1/name": "1", "stim2/name": "2", "stim3/name": "0", "stim3/data": [[1.0, 1, 1]]}
    for name in ("bci_task_1_arms_talk", "bci_task_3_arithmetic_rotation"):
        write_snirf(tmp_path / f"{name}.snirf", codes)
    assert brainzoo.load_dataset(f"lights_in_the_brain:{tmp_path}").labels.tolist() == ["arms", "talk", "arms"]
    assert brainzoo.load_dataset(f"lights_in_the_brain:{tmp_path}", task="arithmetic_rotation").classes == (
        "arithmetic",
        "rotation",
    )
    with pytest.raises(BrainzooError, match="no files named bci_task_2"):
        brainzoo.load_dataset(f"lights_in_the_brain:{tmp_path}", task="arithmetic_audiobook")


@pytest.fixture
def kara(tmp_path):
    """Each prompt once: 1 s of clearing, a cue of 0.5 s, and 2 s of thinking."""
    home, starts = tmp_path / "p" / "MM05", 1 + 400 * np.arange(11)
    counts = np.random.default_rng(0).integers(-200, 200, (6, 4500))
    write_neuroscan(home / "session.cnt", counts, ["C3", "M1", "VEO", "C4", "EKG", "Trigger"], 32)
    (home / "kinect_data").mkdir()
    (home / "kinect_data" / "labels.txt").write_text("\r\n".join(karaone.PHONEMES + karaone.WORDS))

    def cells(first, last):
        array = np.empty((1, 11), object)
        array[0] = [np.array([[start + first, start + last]]) for start in starts]
        return array

    scipy.io.savemat(
        home / "epoch_inds.mat", {"clearing_inds": cells(0, 100), "thinking_inds": cells(150, 350), "speaking_inds": 0}
    )
    return f"karaone:{tmp_path}", counts


def test_karaone_trials_are_its_thinking_periods(kara):
    data = brainzoo.load_dataset(kara[0])
    assert (names(data.channels), data.subjects) == (["C3", "C4"], ("MM05",))
    assert data.periods == {"baseline": (-1.5, -0.5), "cue": (-0.5, 0), "task": (0, 2)}
    np.testing.assert_allclose(cut(data).stack()[2], 1e-7 * kara[1][[0, 3], 950:1150], rtol=1e-5)


def test_karaone_has_the_seven_tasks(kara):
    def sizes(task):
        return sorted(as_json("inspect", kara[0], "--read", f"task={task}")["events"].values())

    assert [sizes(task) for task in range(1, 8)] == [[1] * 7, [1] * 4, [4, 7], [1] * 11, [2, 2], [2, 2], [2, 2]]
    assert brainzoo.load_dataset(kara[0], task="vowel").labels.tolist() == [
        "pat_knew",
        "gnaw_pot",
        "pat_knew",
        "gnaw_pot",
    ]


@pytest.mark.parametrize(("name", "what"), [("karaone", "MM05.tar.bz2"), ("tufts_fnirs2mw", "whole_data")])
def test_a_dataset_without_an_address_says_what_to_fetch(name, what):
    assert what in refusal("inspect", name)


def test_a_moabb_dataset_gives_moabbs_own_trials(monkeypatch):
    from moabb.datasets.fake import FakeDataset
    from moabb.paradigms import MotorImagery

    source = FakeDataset(n_subjects=2, n_sessions=1, seed=3, n_events=6, duration=40)
    monkeypatch.setattr("brainzoo.sources.named.moabb._instantiate", lambda name: source)
    expected, labels, _ = MotorImagery(n_classes=3).get_data(source, [2], return_epochs=True)
    data = brainzoo.load_dataset("moabb:Fake").subject(2)
    trials = cut(data, {"name": "bandpass", "low": 8, "high": 32, "method": "butterworth"})
    assert (trials.labels.tolist(), len(set(data.groups)), data.origin.name) == (labels.tolist(), 2, "moabb:Fake")
    np.testing.assert_allclose(trials.stack(), expected.get_data()[..., :-1], atol=1e-10)


@pytest.mark.parametrize(("n_runs", "n_groups"), [(1, 30), (3, 3)])
def test_a_moabb_dataset_is_scored_however_many_runs_it_has(n_runs, n_groups, monkeypatch):
    from moabb.datasets.fake import FakeDataset

    source = FakeDataset(n_subjects=1, n_sessions=1, n_runs=n_runs, seed=3, n_events=30, duration=200)
    monkeypatch.setattr("brainzoo.sources.named.moabb._instantiate", lambda name: source)
    data = brainzoo.load_dataset("moabb:Fake")
    assert len(set(data.groups)) == n_groups
    assert brainzoo.benchmark(data, ["logistic"], jobs=1)["results"][0]["n"] == 30 * n_runs


def test_a_moabb_dataset_gets_its_arguments_and_never_a_licence_unasked(monkeypatch):
    from moabb.datasets import Shin2017A

    def get_data(self, subjects):  # in place of its download
        raise AttributeError(f"accepted: {self.accept}")

    monkeypatch.setattr(Shin2017A, "get_data", get_data)
    assert re.search("accepted: False.*add --read 'arguments={accept: true}'", refusal("inspect", "moabb:Shin2017A"))
    assert "accepted: True" in refusal("inspect", "moabb:Shin2017A", "--read", "arguments={accept: true}")
    assert "Did you mean 'accept'" in refusal("inspect", "moabb:Shin2017A", "--read", "arguments={acept: true}")


def test_the_imagined_speech_config_names_sets_and_events_that_moabb_has():
    from brainzoo.experiments.benchmark.plan import read_plan
    from brainzoo.sources.named.moabb import _instantiate

    datasets = read_plan("moabb_imagined_speech", {}, {})[1]
    assert len(datasets) == 7
    for options in datasets.values():
        assert set(options.events or ()) <= set(_instantiate(options.source.removeprefix("moabb:")).event_id)


def test_feis_files_that_number_their_channels_and_have_no_labels(tmp_path):
    header = f"Time:256Hz,Epoch,{','.join(f'Channel {at}' for at in range(1, 15))},Event Id,Event Date,Event Duration"
    lines = [
        f"{at / 256},{at // 256},{','.join(str(4000 + each + at % 3) for each in range(14))},,," for at in range(512)
    ]
    (tmp_path / "chinese-1").mkdir()
    (tmp_path / "chinese-1" / "thinking.csv").write_text("\n".join([header, *lines]))
    with pytest.warns(brainzoo.Notice, match="have no column 'Label'"):
        data = brainzoo.load_dataset(f"feis:{tmp_path}")
    assert (data.labels.tolist(), data.channels) == (["", ""], feis.CHANNELS)
    assert 1e6 * cut(data).stack()[0, :, 0] == pytest.approx(4000 + np.arange(14))


def test_a_misspelt_moabb_dataset():
    assert "Did you mean 'BNCI2014_001'" in refusal("inspect", "moabb:BNCI2014001x")


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves `server.files`, with ranges. It breaks off once, where `server.break_at` says."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(self.headers.get("Range", "bytes=0-")[6:-1]) * self.server.has_ranges
            self.server.starts.append(start)
            if self.path[1:] not in self.server.files:
                self.send_error(404)
                return
            content = self.server.files[self.path[1:]][start:]
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[: self.server.break_at])
            self.server.break_at = None

        def log_message(self, *_):
            pass

    monkeypatch.setenv("BRAINZOO_DATA", str(tmp_path / "cache"))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.starts, server.break_at, server.has_ranges = (
            f"http://127.0.0.1:{server.server_port}",
            [],
            None,
            True,
        )
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_broken_download_resumes_and_is_then_cached(server, has_ranges):
    content = np.random.default_rng(0).bytes(300_000)
    server.files, server.break_at, server.has_ranges = {"a.bin": content}, 200_000, has_ranges
    files = {"sub/a.bin": (f"{server.url}/a.bin", hashlib.sha256(content).hexdigest())}
    with pytest.raises(BrainzooError, match="Run the command again to resume"):
        download.fetch("study", files)
    assert not (download.cache_folder("study") / "sub/a.bin").exists()
    for _ in range(2):
        assert (download.fetch("study", files) / "sub/a.bin").read_bytes() == content
    assert len(server.starts) == 2
    assert (server.starts[1] > 100_000) == has_ranges


def test_a_file_that_is_gone_gets_no_advice_to_resume(server):
    server.files = {}
    with pytest.raises(BrainzooError, match=r"HTTP 404.*no longer there.*study:FOLDER") as raised:
        download.fetch("study", {"a.bin": (f"{server.url}/a.bin", None)})
    assert "resume" not in str(raised.value)


def test_a_file_that_the_commit_lacks_comes_from_the_branch_with_a_notice(server):
    server.files = {"main/a.bin": b"signal"}
    files = {"a.bin": (f"{server.url}/{'0' * 40}/a.bin", hashlib.sha256(b"signal").hexdigest())}
    with pytest.warns(brainzoo.Notice, match="from the branch 'main'"):
        assert (download.fetch("study", files, branch="main") / "a.bin").read_bytes() == b"signal"


def test_every_download_is_pinned_to_a_commit_or_a_version():
    addresses = [getattr(import_module(f"brainzoo.sources.named.{name}"), "URL", None) for name in NAMED]
    assert [bool(re.search(r"/([0-9a-f]{40}|\d\.\d\.\d)(/|$)", each)) for each in addresses if each] == [True] * 7


def test_a_download_with_the_wrong_checksum_is_not_kept(server):
    server.files = {"a.bin": b"altered"}
    with pytest.raises(BrainzooError, match="its checksum is wrong"):
        download.fetch("study", {"a.bin": (f"{server.url}/a.bin", hashlib.sha256(b"original").hexdigest())})
    assert not list(download.cache_folder("study").glob("*a.bin*"))


@pytest.mark.parametrize(
    ("module", "options", "n_trials"),
    [
        (muse_n170, {"subjects": 2}, 395),
        (feis, {"subjects": 2, "phases": "articulators"}, 160),
        (lights_in_the_brain, {"task": "experiment_test"}, 16),
    ],
)
def test_a_named_dataset_downloads_what_is_asked_for(shared, server, monkeypatch, module, options, n_trials):
    folder = shared / module.ORIGIN.name
    server.files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.*")}
    monkeypatch.setattr(module, "URL", server.url)
    assert len(brainzoo.load_dataset(module.ORIGIN.name, **options)) == n_trials
    assert len(server.starts) <= 2
    assert all(
        hashlib.sha256(server.files[name]).hexdigest() == checksum for name, checksum in module.CHECKSUMS.items()
    )


def test_an_ssvep_trial_is_the_flicker_that_its_label_names(shared):
    data = brainzoo.load_dataset(f"ssvep_exo:{shared / 'ssvep_exo'}", subjects=12)
    assert (len(data), data.span, data.labels[7:11].tolist()) == (96, (2, 5), ["rest", "13Hz", "17Hz", "13Hz"])
    power = np.abs(np.fft.rfft(cut(data).stack()[:, 0] * np.hanning(768))) ** 2
    for hertz in (13, 17, 21):
        means = {label: np.median(power[data.labels == label, 3 * hertz]) for label in data.classes}
        assert max(means, key=means.get) == f"{hertz}Hz"
    with pytest.warns(brainzoo.Notice, match=r"left these runs out .* subject08/record-\[2013.04.06-16.22.32"):
        brainzoo.load_dataset(f"ssvep_exo:{shared / 'ssvep_exo'}", subjects=8)


def test_the_download_of_ssvep_exo_says_which_runs_it_lacks(monkeypatch, tmp_path):
    monkeypatch.setattr("brainzoo.sources.download.fetch", lambda *_: tmp_path)
    with pytest.warns(brainzoo.Notice, match="three of person 12's five runs"), pytest.raises(brainzoo.BrainzooError):
        brainzoo.load_dataset("ssvep_exo", subjects=12)


def test_eegmmidb_names_its_events_by_the_run(shared, tmp_path):
    first = shared / "eegmmidb/S002/S002R04.edf"
    (tmp_path / "S002R04.edf").symlink_to(first)
    (tmp_path / "S002R06.edf").symlink_to(shared / "eegmmidb/S002/S002R08.edf")
    data, events = brainzoo.load_dataset(f"eegmmidb:{tmp_path}", subjects=2), brainzoo.load_dataset(first)
    assert data.labels.tolist() == [{"T1": "left", "T2": "right"}[each] for each in events.labels if each != "T0"]
    assert (data.subjects, data.span) == (("S002",), (0, 4))
    assert brainzoo.load_dataset(f"eegmmidb:{tmp_path}", task="imagined_fists_feet").classes == ("feet", "fists")
    assert "none of the runs (3, 7, 11)" in refusal(
        "inspect", f"eegmmidb:{tmp_path}", "--read", "task=moved_left_right"
    )


@pytest.mark.parametrize(("module", "n_files", "n_trials"), [(ssvep_exo, 4, 64), (eegmmidb, 3, 45)])
def test_a_persons_files_are_downloaded_and_checked(shared, server, monkeypatch, module, n_files, n_trials):
    folder = shared / module.ORIGIN.name
    paths = sorted(min(folder.glob("*[sS]*1")).iterdir())
    server.files = {quote(path.relative_to(folder).as_posix()): path.read_bytes()[:-1] for path in paths}
    monkeypatch.setattr(module, "URL", server.url)
    with pytest.raises(BrainzooError, match="its checksum is wrong"):
        brainzoo.load_dataset(module.ORIGIN.name, subjects=1)
    server.files = {name: path.read_bytes() for name, path in zip(server.files, paths, strict=True)}
    assert (len(brainzoo.load_dataset(module.ORIGIN.name, subjects=1)), len(server.starts)) == (n_trials, n_files + 1)


def test_mnes_event_files_count_from_the_start_of_acquisition(tmp_path):
    signal = 1e-5 * np.random.default_rng(0).standard_normal((1, 1000))
    raw = mne.io.RawArray(signal, mne.create_info(["Cz"], 100, "eeg"), first_samp=300, verbose="error")
    raw.save(tmp_path / "run1_raw.fif", verbose="error")
    mne.write_events(tmp_path / "run1-eve.fif", np.array([[500, 0, 2], [700, 0, 1]]))
    data = brainzoo.load_dataset(tmp_path)
    assert (len(data.recordings), data.onsets.tolist(), data.labels.tolist()) == (1, [2, 4], ["2", "1"])
    (tmp_path / "run1-eve.fif").write_bytes(b"junk")
    assert "its events in run1-eve.fif cannot be read" in refusal("inspect", tmp_path)


def test_sam40_has_three_repeats_of_each_state(tmp_path):
    signals = np.random.default_rng(0).normal(0, 10, (2, 2, 32, 3200))
    for (state, repeat), name in np.ndenumerate([[f"{x}_sub_7_trial{n}" for n in (1, 2)] for x in ("Relax", "Stroop")]):
        scipy.io.savemat(tmp_path / f"{name}.mat", {"Clean_data": signals[state, repeat]})
    data = brainzoo.load_dataset(f"sam40:{tmp_path}")
    assert (data.subjects, data.labels[::5].tolist()) == (("7",), ["rest", "task", "rest", "task"])
    assert data.table["run"][::10].tolist() == ["repeat 1", "repeat 2"]
    np.testing.assert_allclose(cut(data).stack()[6], 1e-6 * signals[1, 0, :, 640:1280], rtol=1e-5)
    assert brainzoo.load_dataset(f"sam40:{tmp_path}", task="all").classes == ("relax", "stroop")
    scipy.io.savemat(tmp_path / "Relax_sub_7_trial1.mat", {"Clean_data": signals[0, 0, :8]})
    assert "with 32 channels" in refusal("inspect", f"sam40:{tmp_path}")


def test_eegmat_is_downloaded_and_leaves_out_the_heart_and_the_padding(tmp_path, server, monkeypatch):
    names, rng = ["EEG Cz", "EEG Pz", "EEG A2-A1", "ECG ECG"], np.random.default_rng(0)
    server.files = {}
    for state, seconds in ((1, 14), (2, 10)):
        path = tmp_path / f"Subject03_{state}.edf"
        write_edf_plus(path, dict(zip(names, rng.normal(0, 20, (4, 100 * seconds)), strict=True)))
        server.files[path.name] = path.read_bytes()
    monkeypatch.setattr(eegmat, "URL", server.url)
    data = brainzoo.load_dataset("eegmat", subjects=3)
    assert (data.labels.tolist(), data.onsets.tolist()) == (["rest"] * 3 + ["task"] * 2, [0, 4, 8, 0, 4])
    assert [each.name for each in data.channels] == names[:2]


def test_openfnirs_has_each_movement_and_the_rest_after_it(tmp_path):
    signal = np.random.default_rng(0).standard_normal((2, 26, 306)).astype("<f4")
    for person in ("106", "107"):
        signal.tofile(tmp_path / f"sub-{person}.bin")
        (tmp_path / f"sub-{person}_labels.json").write_text('["hand_clenching", "finger_tapping"]')
    with pytest.warns(brainzoo.Notice, match="107 is a copy"):
        data = brainzoo.load_dataset(f"openfnirs:{tmp_path}")
    assert (data.subjects, data.labels.tolist()) == (("106",), ["movement", "rest"] * 2)
    np.testing.assert_allclose(cut(data).stack()[2:], [signal[1, :, 51:153], signal[1, :, 203:305]])
    signal[:1].tofile(tmp_path / "sub-106.bin")
    assert "should hold 2 trials" in refusal("inspect", f"openfnirs:{tmp_path}")


def test_pereira_downloads_as_a_pickle_and_equals_the_converted_copy(shared, server, monkeypatch):
    """The pickle is made here, in the layout of the published one."""
    converted, passages = brainzoo.load_dataset(f"pereira2018:{shared / 'pereira2018'}"), {}
    for group, text, scan in zip(converted.table["group"], converted.table["text"], converted.stack(), strict=True):
        passage = passages.setdefault(str(group), {"words": [], "fmri": []})
        passage["words"].append(str(text).split())
        passage["fmri"].append(scan[:, 0].astype(np.float64))
    server.files = {pereira2018.PICKLE: (content := pickle.dumps(passages, 4))}
    monkeypatch.setattr(pereira2018, "URL", server.url)
    with pytest.raises(BrainzooError, match="its checksum is wrong"):
        brainzoo.load_dataset("pereira2018")
    monkeypatch.setattr(pereira2018, "CHECKSUM", hashlib.sha256(content).hexdigest())
    downloaded = brainzoo.load_dataset("pereira2018")
    np.testing.assert_equal(dict(downloaded.table), dict(converted.table))
    np.testing.assert_array_equal(downloaded.stack(), converted.stack())
