"""Damaged and odd input gets a BrainzooError or a result, never a crash. `make fuzz` goes on for much longer."""

import copy
import json
import os
import random
import shutil
import traceback
import warnings

import numpy as np
import pytest
import scipy.io
import yaml

import brainzoo
from brainzoo.analysis.inspection import summarise
from brainzoo.experiments.benchmark.plan import read_plan
from brainzoo.live.interpreter import Script
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources.formats import edf
from brainzoo.sources.options import ReadOptions
from brainzoo.training.job import Job
from tests.project.test_compatibility import EXPECTED, FORMAT_1, output_of
from tests.support import exports, logs
from tests.support.commands import ROOT

FIRST, ROUNDS = int(os.environ.get("FUZZ_FIRST", 0)), int(os.environ.get("FUZZ_ROUNDS", 60))

SIGNAL = "time,C3,C4,marker\n" + "".join(
    f"{at / 25},{at % 7 - 3}.5,{at * at % 11}.25,{(at // 25 % 2 + 1) * (at % 25 == 12)}\n" for at in range(125)
)
EVENTS = 'onset,duration,trial_type,group,text\n0.5,1,left,a,"Go, left"\n2,1,right,a,Go right\n3.5,1,left,b,Left\n'
TEXTS = "label,text\nleft,Turn left\nright,Turn right\n"
DESCRIPTION = {
    "events": {1: "left", 2: "right"},
    "epoch": [0, 0.5],
    "periods": {"cue": [-0.3, 0], "task": [0, 0.5]},
    "texts": {"left": "Turn left", "right": "Turn right"},
    "unit": "uV",
}
PIECES = [
    *",;\t|\"'\n\r\0 #:-[]{}&*!%?.",
    *["", "\n\n", '""', "n/a", "NaN", "inf", "-inf", "1e308", "1e999", "1e-320", "9" * 400, "-1", "0", "1,5"],
    *["\N{MINUS SIGN}", "\u0663", "\u00b2", "\ufeff", "\u2028", "onset", "time", "sample", "label", "(ms)", "True"],
    *["!!set ", "!!binary ", "!!timestamp ", "!!int ", "!!bool ", "!!float ", "&a ", "*a", "<<: ", "? ", "---\n"],
    "sep=;\n",
]
VALUES = [
    *[None, True, False, 0, 1, -1, 2, 3, 0.5, 1e-9, 1e-300, 1e9, 10**6, 10**12, 10**30, 1e308, np.nan, np.inf],
    *["", " ", "x", "C3", "task", "cue", "marker", "time", "run", "hbo", "ms", "1", ".", "\0", "\ud800", "~nobody/x"],
    *["a" * 5000, "lda", "cnn1d", "zscore", "auto", "dense_forecaster", "events.csv"],
    *[[], [[]], [None], [0], [0, 0], [0, 1e8], [-1e8, 0], ["C3"], ["a", "b"], [{}]],
    *[{}, {"name": "x"}, {"a": None}, {"": ""}],
]


def damage_text(text, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(text), rng.choice([30, 100, 10_000])) + 1)
        lines = text.splitlines(keepends=True) or [""]
        cells = lines[row := rng.randrange(len(lines))].rstrip("\n").split(",")
        cells[rng.randrange(len(cells))] = piece = rng.choice(PIECES)
        text = rng.choice(
            [
                text[:at] + piece + text[at + rng.randint(0, 3) :],
                text[:at],
                text.replace(rng.choice(",\n.10"), piece),
                "".join([*lines[:row], ",".join(cells) + "\n", *lines[row + 1 :]]),
                "".join([*lines[:row], *lines[row + 1 :]]),
                "".join([*lines[:row], rng.choice(lines), *lines[row:]]),
            ]
        )
    return text


def damage_values(values, rng, keys=()):
    """One value somewhere is replaced, removed or repeated, or one of `keys` is added."""
    values = node = copy.deepcopy(values)
    if keys and rng.random() < 0.6:
        return values | {key: rng.choice(VALUES) for key in rng.sample(keys, rng.randint(1, 2))}
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key] and rng.random() < 0.8):
            break
        node = node[key]
    if (draw := rng.random()) < 0.15:
        del node[key]
    elif draw < 0.25 and isinstance(node, list):
        node.append(node[key])
    else:
        node[key] = rng.choice(VALUES)
    return values


def as_yaml(values, rng, keys):
    if rng.random() < 0.25:
        return damage_text(yaml.safe_dump(values), rng)
    return yaml.safe_dump(damage_values(values, rng, list(keys)))


def assert_no_crash(attempt):
    """It lists the first seed of each kind. A reader's last resort, which calls a file damaged, counts as one too."""
    found = {}
    for seed in range(FIRST, FIRST + ROUNDS):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                attempt(random.Random(seed))
        except Exception as error:
            if isinstance(error, brainzoo.BrainzooError) and "not what its name says" not in str(error):
                continue
            cause = error.__cause__ if isinstance(error, brainzoo.BrainzooError) else error
            frames = [each for each in traceback.extract_tb(cause.__traceback__) if "/brainzoo/" in each.filename]
            place = f"{frames[-1].name}:{frames[-1].lineno}" if frames else "the test"
            found.setdefault(f"{type(cause).__name__} in {place}", f"seed {seed}: {cause!r:.150}")
    assert not found, "\n".join(f"{kind}, {example}" for kind, example in found.items())


def read_and_cut(source):
    data = brainzoo.load_dataset(source)
    json.dumps(summarise(data), allow_nan=False)
    assert np.isfinite(Recipe([]).cut(data if data.span else data.epoch(0, 0.5))[0].stack(float)).all()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.csv").write_text(SIGNAL)
    return tmp_path


@pytest.mark.parametrize(("name", "clean"), [("run.csv", SIGNAL), ("run_events.csv", EVENTS)], ids=["signal", "events"])
def test_tables_of_a_recording(folder, name, clean):
    def attempt(rng):
        (folder / name).write_text(damage_text(clean, rng), rng.choice(["utf-8", "utf-8", "utf-16"]), newline="")
        read_and_cut(folder / "run.csv")

    (folder / name).write_text(clean)
    read_and_cut(folder / "run.csv")
    assert_no_crash(attempt)


@pytest.mark.parametrize(
    "device",
    [
        "openbci",
        "old_openbci",
        "brainflow",
        "old_emotiv",
        "mind_monitor",
        "unicorn",
        "shimadzu",
        "unicorn_recorder",
        "bcipy",
    ],
)
def test_exports_of_devices(folder, device):
    clean = "".join(getattr(exports, device)().splitlines(keepends=True)[:300])

    def attempt(rng):
        (folder / "export.txt").write_text(damage_text(clean, rng), newline="")
        read_and_cut(folder / "export.txt")

    assert_no_crash(attempt)


@pytest.mark.parametrize("name", logs.KINDS)
def test_logs_on_other_clocks(folder, name):
    (folder / "run.csv").write_text(logs.signal("2024-03-05 23:59:58", markers=logs.ONSETS))

    def attempt(rng):
        (folder / name).write_text(damage_text(logs.KINDS[name], rng), newline="")
        brainzoo.load_dataset("run.csv", events_table=name, **rng.choice([{}, {}, {"events_start": 1}]))

    assert_no_crash(attempt)


def test_annotations_in_an_edf_of_their_own(folder):
    clean = logs.write_hypnogram(folder / "stages.edf", [(0, 60, "Sleep stage W"), (60, 30, "a")]).read_bytes()

    def attempt(rng):
        content = bytearray(clean)
        for _ in range(rng.randint(1, 4)):
            content[rng.choice([168, 240, 472, 512, 524]) + rng.randrange(14)] = rng.choice(b"+-.09\0\x14\x15a ")
        (folder / "stages.edf").write_bytes(content)
        brainzoo.load_dataset("run.csv", events_table="stages.edf")

    assert_no_crash(attempt)


def test_tables_with_a_row_per_trial(folder):
    clean = exports.table({f"X{at}": each for at, each in enumerate(exports.noise(20, 12))} | {"y": [1, 2] * 6})

    def attempt(rng):
        (folder / "trials.csv").write_text(damage_text(clean, rng), newline="")
        brainzoo.load_dataset("trials.csv", **rng.choice([{}, {"axes": ["trial", "time"], "sfreq": 50}]))

    assert_no_crash(attempt)


def test_variables_of_matlab_files(folder):
    signal, names = exports.noise(3, 200), exports.cell(["C3", "Cz", "C4"])
    clean = [
        {"X": signal.reshape(4, 3, 50), "y": [1, 2, 1, 2], "fs": 100, "channels": names},
        {"cnt": signal.T, "mrk": {"pos": [11, 61], "y": [1, 2]}, "trig": np.zeros(200), "nfo": {"fs": 100}},
        {
            "ft": {
                "trial": exports.cell([signal] * 2),
                "time": exports.cell([np.arange(200) / 100] * 2),
                "label": names,
                "trialinfo": [1, 2],
            }
        },
        {"EEG": logs.eeglab(signal)},
        {"EEG": logs.eeglab(signal.reshape(3, 50, 4))},
    ]
    odd = [0, -1, np.nan, 1e308, 1j, "", "x", [], [1, 2], signal, signal[0], signal[None, None], names, {"a": 1}]
    odd += [exports.cell([signal, signal[:, :5]]), exports.cell([1, "a", signal]), exports.cell([{"X": signal}] * 2)]

    def attempt(rng):
        content = node = copy.deepcopy(rng.choice(clean))
        while isinstance(node[key := rng.choice(list(node))], dict):
            node = node[key]
        node[key] = rng.choice(odd)
        scipy.io.savemat(folder / "a.mat", content)
        brainzoo.load_dataset("a.mat")

    assert_no_crash(attempt)


def test_the_times_of_a_paused_edf(folder):
    signals = {"C3": exports.noise(1, 400)[0]}
    clean = exports.write_edf_plus(
        folder / "a.edf", signals, events=[(1, "a"), (7, "b")], starts=[0, 1, 6, 7]
    ).read_bytes()

    def attempt(rng):
        content = bytearray(clean)
        for _ in range(rng.randint(1, 3)):
            content[768 + 260 * rng.randrange(4) + 200 + rng.randrange(12)] = rng.choice(b"+-.09\0\x14\x15a")
        (folder / "a.edf").write_bytes(content)
        edf.read_paused(folder / "a.edf", edf.read_header(folder / "a.edf"), 100)

    assert_no_crash(attempt)


def test_tables_of_sentences(folder):
    def attempt(rng):
        (folder / "texts.csv").write_text(damage_text(TEXTS, rng), newline="")
        Script.read(*rng.sample([folder / "texts.csv", None], 2))

    assert_no_crash(attempt)


def test_dataset_descriptions(folder):
    def attempt(rng):
        (folder / "dataset.yaml").write_text(as_yaml(DESCRIPTION, rng, ReadOptions.model_fields))
        read_and_cut(folder)

    (folder / "dataset.yaml").write_text(yaml.safe_dump(DESCRIPTION))
    read_and_cut(folder)
    assert_no_crash(attempt)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("epoch: !!int ''", "does not fit its tag"),
        ("simulated: !!bool 0", "does not fit its tag"),
        (f"events: {'a' * 5000}", "There is no file"),
        ("source: ~nobody-here/x", "no file or folder"),
        ('unit: "\\ud800"', "no unit of voltage"),
        ("sfreq: 1e308", "sfreq"),
    ],
    ids=range(6),
)
def test_the_rarer_mistakes_in_a_description_are_named(folder, written, message):
    (folder / "dataset.yaml").write_text(written)
    with pytest.raises(brainzoo.BrainzooError, match=message):
        read_and_cut(folder)


def test_an_endless_event_and_an_event_without_a_label(folder):
    (folder / "run_events.csv").write_text("onset,duration,label\n1,1e308,a\n2,0,b\n")
    data = brainzoo.load_dataset("run.csv", events={"a": "left", "b": ""}, texts={"a": "Left"})
    assert (data.durations.tolist(), data.table["text"].tolist()) == ([0], ["Left"])


def test_configs_of_training_and_benchmarks(folder):
    configs = {path: yaml.safe_load(path.read_text()) for path in sorted(ROOT.glob("configs/**/*.yaml"))}

    def attempt(rng):
        path = rng.choice([path for path in configs if path.parent.name != "transfer"])
        is_plan = path.parent.name == "benchmarks"
        (folder / "config.yaml").write_text(as_yaml(configs[path], rng, () if is_plan else Job.model_fields))
        read_plan("config.yaml", {}, {"source": "."})[0].entries() if is_plan else Job.read("config.yaml", {})

    assert_no_crash(attempt)


def test_checkpoint_configs(tmp_path, hub):
    configs = {kind: json.loads((FORMAT_1 / kind / "config.json").read_text()) for kind in EXPECTED}
    for kind in configs:
        shutil.copytree(FORMAT_1 / kind, tmp_path / kind)

    def attempt(rng):
        kind = rng.choice(list(configs))
        (tmp_path / kind / "config.json").write_text(json.dumps(damage_values(configs[kind], rng)))
        decoder = brainzoo.load_pretrained(tmp_path / kind)
        output_of(decoder)
        decoder.save_pretrained(tmp_path / "again")

    assert_no_crash(attempt)
