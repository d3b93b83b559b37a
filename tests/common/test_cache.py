"""Prepared trials on disk, and training on more of them than fit in memory."""

import json
import mmap
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

import brainzoo
from brainzoo.common import cache, memory
from brainzoo.common.control_groups import memory_limits
from brainzoo.preprocess.filters import Bandpass
from tests.support.commands import ROOT, as_json, refusal, run
from tests.support.disks import SmallDisk
from tests.support.haemoglobin import haemoglobin, noise
from tests.support.planted import planted, planted_arrays

BAND = [{"name": "bandpass", "low": 1, "high": 8, "method": "butterworth"}]
KEYS = [f"{number:064x}" for number in range(9)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BRAINZOO_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def filtered(monkeypatch):
    """A list that grows with each run of the filter."""
    calls, follow = [], Bandpass.follow
    monkeypatch.setattr(Bandpass, "follow", lambda *arguments: calls.append(1) or follow(*arguments))
    return calls


def names_in(folder):
    return [path.name for path in folder.iterdir()]


def is_mapped(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(getattr(array, "obj", array), mmap.mmap)


def test_a_second_benchmark_does_not_preprocess_again_and_says_the_same(tmp_path, filtered, monkeypatch):
    brainzoo.simulate(tmp_path / "study", modality="eeg", runs=2, trials=12)

    def benchmark():
        outcome = brainzoo.benchmark(tmp_path / "study", ["lda"], jobs=1, folds=2)
        return outcome["results"][0]["confusion"], outcome["warnings"], outcome["datasets"], len(filtered)

    first, second = benchmark(), benchmark()
    monkeypatch.setenv("BRAINZOO_CACHE_GB", "0")
    without = benchmark()
    assert first == second
    assert (first[:3], first[3], without[3]) == (without[:3], 2, 4)


def test_cached_trials_are_mapped_and_keep_their_description_and_notices(filtered):
    data, recipe = planted(), [{"name": "bandpass", "low": 1, "high": 99}]
    data = replace(data, recordings=(replace(data.recordings[0], bad={"c1": "flat"}, spoilt=np.arange(120) == 5),))
    cuts = []
    for _ in range(2):
        with pytest.warns(brainzoo.Notice, match="holds nothing above 99 Hz"):
            cuts.append(brainzoo.create_model("lda", recipe=recipe).fit(data).fitted.recipe.recipe.cut(data)[0])
    (again,) = cuts[1].recordings
    assert (len(filtered), is_mapped(again.signal), again.channels, again.bad) == (
        1,
        True,
        data.channels,
        {"c1": "flat"},
    )
    assert np.flatnonzero(again.spoilt).tolist() == [5]


def with_one_bit_changed(arrays):
    signal = arrays["X"].copy()
    signal[7, 1, 3] = np.nextafter(signal[7, 1, 3], 1)
    return {"X": signal}


@pytest.mark.parametrize(
    "change",
    [
        with_one_bit_changed,
        lambda arrays: {"X": arrays["X"][:, ::-1]},
        lambda _: {"sfreq": 33.0},
        lambda _: {"channels": list("abcd")},
        lambda _: {"tmin": -0.5},
    ],
)
def test_other_content_is_never_answered_from_the_cache(change, filtered):
    arrays = planted_arrays()
    brainzoo.prepare(arrays, BAND)
    brainzoo.prepare(arrays | {"y": arrays["y"][::-1], "subject": "b"}, BAND)
    assert len(filtered) == 1
    brainzoo.prepare(arrays | change(arrays), BAND)
    assert len(filtered) == 2


def test_another_recipe_window_or_choice_of_events_is_prepared_anew(tmp_path, monkeypatch):
    brainzoo.simulate(tmp_path / "study", modality="eeg", runs=2, trials=6)
    data = brainzoo.load_dataset(tmp_path / "study")
    requests = [
        (data, BAND),
        (data, [BAND[0] | {"high": 9}]),
        (data.epoch(0, 1), BAND),
        (data[::2], BAND),
        (data[1::2], BAND),
    ]
    cached = [brainzoo.prepare(*each).stack() for each in requests * 2]
    monkeypatch.setenv("BRAINZOO_CACHE_GB", "0")
    np.testing.assert_equal(cached, [brainzoo.prepare(*each).stack() for each in requests * 2])


@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[:5], lambda old: old[: len(old) // 2], lambda old: bytes(99) + old[99:]]
)
def test_a_damaged_entry_is_made_again(damage, folder, filtered):
    expected = brainzoo.prepare(planted(), BAND).stack()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    for _ in range(2):
        np.testing.assert_array_equal(brainzoo.prepare(planted(), BAND).stack(), expected)
    assert len(filtered) == 2


def test_the_entries_that_were_used_longest_ago_go_first(folder, monkeypatch):
    monkeypatch.setenv("BRAINZOO_CACHE_GB", "0.000035")
    for age, key in enumerate(KEYS[:3]):
        cache.store(key, np.full(10_000, age, np.uint8), {})
        os.utime(folder / f"{key}.trials", (age, age))
    held = cache.fetch(KEYS[1])[0]
    os.utime(folder / f"{KEYS[1]}.trials", (1, 1))
    cache.fetch(KEYS[0])
    assert cache.store(KEYS[3], np.zeros(10_000, np.uint8), {})
    assert not cache.store(KEYS[4], np.zeros(40_000, np.uint8), {})
    assert [key for key in KEYS if cache.fetch(key)] == [KEYS[0], KEYS[2], KEYS[3]]
    assert held.sum() == 10_000  # a run that has it open loses nothing


def test_clearing_removes_only_what_is_ours(folder):
    brainzoo.prepare(planted(), BAND)
    (folder / "thesis.trials").write_text("mine")
    before = as_json("cache")
    assert (before["entries"], before["limit"], folder.stat().st_mode & 0o777) == (1, 10**10, 0o700)
    assert before["bytes"] == pytest.approx(120 * 4 * 64 * 8, rel=0.02)
    after = as_json("cache", "--clear")
    assert (after["entries"], after["freed"], names_in(folder)) == (0, before["bytes"], ["thesis.trials"])


@pytest.mark.parametrize("stated", ["lots", "-1", "nan", "10GB"])
def test_a_limit_that_is_no_size_is_refused(stated, monkeypatch):
    monkeypatch.setenv("BRAINZOO_CACHE_GB", stated)
    assert "BRAINZOO_CACHE_GB must be a number of gigabytes" in refusal("cache")


def test_a_full_disk_costs_only_the_cache(tmp_path, monkeypatch):
    expected, disk = brainzoo.prepare(planted(), BAND).stack(), SmallDisk(tmp_path / "disk")
    monkeypatch.setenv("BRAINZOO_CACHE", str(disk.folder / "cache"))
    try:
        with disk.with_room_for(50_000), pytest.warns(brainzoo.Notice, match="cannot be cached"):
            found = brainzoo.prepare(planted(), BAND).stack()
        assert names_in(disk.folder / "cache") == []
    finally:
        disk.remove()
    np.testing.assert_array_equal(found, expected)


WRITER = """
import sys, numpy as np
from brainzoo.common import cache
for turn in range(int(sys.argv[1])):
    key, value = f"{turn % 9:064x}", turn % 9
    cache.store(key, np.full(200_000, value, float), {"value": value})
    for other in range(9):
        if entry := cache.fetch(f"{other:064x}"):
            assert entry[1] == {"value": other} and (entry[0] == other).all()
    if turn % 40 == 39:
        cache.clear_cache()
"""


def test_two_writers_who_also_evict_and_clear_never_read_a_wrong_entry(monkeypatch):
    monkeypatch.setenv("BRAINZOO_CACHE_GB", "0.008")
    command = [sys.executable, "-W", "error", "-c", WRITER, "100"]
    writers = [subprocess.Popen(command, stderr=subprocess.PIPE, text=True) for _ in range(2)]
    assert [(each.communicate()[1], each.returncode) for each in writers] == [("", 0)] * 2
    assert 0 < cache.describe_cache()["bytes"] <= 8e6 + 1.7e6  # each may have made room before the other wrote


def test_a_kill_while_writing_leaves_no_entry_and_its_remains_go(folder):
    dying = "import os, zlib\nzlib.crc32 = lambda *_: os.kill(os.getpid(), 9)\n" + WRITER
    assert subprocess.run([sys.executable, "-c", dying, "1"]).returncode == -signal.SIGKILL
    (remains,) = folder.iterdir()
    assert cache.fetch(KEYS[0]) is None
    os.utime(remains, (time.time() - 7200,) * 2)
    assert cache.store(KEYS[0], np.arange(5), {})
    assert (cache.fetch(KEYS[0])[0].tolist(), names_in(folder)) == ([0, 1, 2, 3, 4], [f"{KEYS[0]}.trials"])


@pytest.mark.parametrize("model", ["cnn1d", "ridge_aligner", "lda", "dense_forecaster"])
def test_scratch_files_give_the_same_weights_as_memory(model, monkeypatch, folder):
    def outputs():
        if model == "dense_forecaster":
            data = haemoglobin(noise(3))
            return brainzoo.create_model(model, epochs=1).fit(data).predict(data)
        data = brainzoo.load_dataset(
            [planted_arrays(subject=name, seed=at, n_trials=90) for at, name in enumerate("ab")]
        )
        recipe = [*BAND, "reference", {"name": "robust_scale", "per_subject": True}, "recentre", "zscore"]
        return brainzoo.create_model(model, recipe=recipe, epochs=2).fit(data).predict_proba(data)

    expected, files = outputs(), []
    monkeypatch.setenv("BRAINZOO_MEMORY_GB", "0")
    monkeypatch.setenv("BRAINZOO_CACHE_GB", "0")
    monkeypatch.setattr(memory, "_NEGLIGIBLE_BYTES", 100)
    monkeypatch.setattr(memory, "_reserve", lambda file, size: files.append(file.truncate(size)))
    np.testing.assert_array_equal(outputs(), expected)
    assert len(files) > 3
    assert all(path.suffix == ".trials" for path in folder.iterdir())


def test_more_recordings_are_mapped_than_files_could_be_open_at_first():
    script = (
        "import resource\nfrom brainzoo.common.memory import new_array\n"
        "resource.setrlimit(resource.RLIMIT_NOFILE, (300, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))\n"
        "print(len([new_array([10_000], float) for _ in range(500)]))"
    )
    assert run(sys.executable, "-c", script, env=os.environ | {"BRAINZOO_MEMORY_GB": "0"}) == "500\n"


def test_a_copy_of_a_dataset_in_another_process_reads_its_files_again(tmp_path):
    import cloudpickle

    brainzoo.simulate(tmp_path / "study", modality="eeg", runs=2, trials=4)
    data = brainzoo.load_dataset(tmp_path / "study")
    np.testing.assert_array_equal(
        cloudpickle.loads(cloudpickle.dumps(data)).recordings[1].signal, data.recordings[1].signal
    )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts all of a process's memory against its limit")
@pytest.mark.parametrize("layout", ["files", "array"])
def test_a_dataset_of_four_times_the_memory_trains_to_the_same_result(layout, tmp_path):
    script = [sys.executable, ROOT / "benchmarks/speed/beyond_memory.py", tmp_path, "--layout", layout]
    found = json.loads(run(*script, "--megabytes", 100, "--above-imports"))
    assert found["data_megabytes"] >= 400
    assert (found["in_memory_fails_under_the_cap"], found["same_weights"]) == (True, True)
    assert found["accuracy"] > 0.9


def test_a_users_step_is_never_cached_and_may_work_in_place(monkeypatch, folder):
    from brainzoo.preprocess import step

    monkeypatch.setattr(step, "_STEPS", dict(step.step_types()))
    gains = [2]

    @step.register_step("louder")
    class Louder(step.Step):
        on_trials: bool

        def needs_trials(self):
            return self.on_trials

        def apply(self, recording, learnt):
            recording.signal[...] *= gains[0]
            return recording

    plain = brainzoo.prepare(planted(), BAND).stack()
    for gains[0], on_trials in [(2, False), (3, False), (4, True), (4, True)]:
        found = brainzoo.prepare(planted(), [*BAND, {"name": "louder", "on_trials": on_trials}]).stack()
        np.testing.assert_allclose(found, gains[0] * plain, rtol=1e-5)
    assert [path.stat().st_mode & 0o777 for path in folder.iterdir()] == [0o600]


@pytest.mark.parametrize(
    ("listed", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            {"slurm/job_7/memory.max": 5, "slurm/job_7/step_0/memory.max": "max", "other/memory.max": 1},
        ),
        ("0::/user.slice/a:b.service", {"user.slice/a:b.service/memory.high": 5, "user.slice/memory.max": 9}),
        (
            "3:cpu:/x\n4:memory,hugetlb:/slurm/job_7",
            {"memory/slurm/job_7/memory.limit_in_bytes": 5, "memory/x/memory.limit_in_bytes": 1},
        ),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 5}),
        ("", {"memory.max": 5}),
    ],
)
def test_the_limit_of_a_job_counts_wherever_its_group_lies(tmp_path, listed, files):
    for name, content in {
        "proc/self/cgroup": listed,
        **{f"sys/fs/cgroup/{key}": each for key, each in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert min(memory_limits(tmp_path)) == 5


def test_without_fallocate_the_blocks_of_a_scratch_file_are_still_taken_at_once(monkeypatch):
    monkeypatch.delattr(os, "posix_fallocate", raising=False)
    with memory.scratch_file() as file:
        memory._reserve(file, 9_000_001)
        status = os.fstat(file.fileno())
    assert status.st_size == 9_000_001 <= 512 * status.st_blocks
