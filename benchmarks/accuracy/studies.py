"""The datasets of the new-person table, each with the methods that a researcher who knew its paradigm would use."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo import Dataset, load_dataset
from brainzoo.preprocess.cutting import own_timing
from brainzoo.sources.load import NAMED
from brainzoo.training.config import RunConfig
from brainzoo.training.job import Job

EEG_ENCODER, FNIRS_ENCODER = "few_trial.general_eeg_2", "haemo.general_fnirs_2"
ALIGNER, FNIRS_TASK = "ridge_aligner.thielen2021", "blood_flow.task_fnirs"


def usual(model: str, recipe: list[Any] | None = None, **arguments: Any) -> RunConfig:
    return RunConfig.resolve({"model": {"name": model, **arguments}, "recipe": recipe})


_EVOKED = {
    "xdawn": usual("xdawn"),
    "shrinkage LDA": usual("lda", ["auto", {"name": "features", "kind": "bins", "bins": 16}]),
}
_WIDE = [{"name": "bandpass", "low": 1}, {"name": "resample", "sfreq": 128}, "robust_scale"]
_FLICKERS = (13, 17, 21)
FOUR_BINS = usual("logistic", ["fnirs", {"name": "features", "kind": "bins", "bins": 4}])


@dataclass(frozen=True)
class Study:
    title: str
    usual: dict[str, RunConfig]  # the paradigm's methods, of which each row shows the best
    sizes: tuple[int, ...] = (20, 50, 100)
    reserved: int = 100  # the first trials, which are never tested on
    epoch: tuple[float, float] | None = None
    measure: str = "accuracy"
    shipped: str = ""  # the checkpoint of this task, which is rebuilt from the other people
    task: str = ""  # the checkpoint that knows this task on any cap
    as_task: dict[str, str] | None = None  # its classes for the set's labels, where their names do not say
    encoder: str = EEG_ENCODER
    pooled: RunConfig | None = None  # a recipe whose features also go, with the other people's, into a linear model


STUDIES = {
    "thielen2021": Study(
        "EEG: 20 flashing codes",
        {"templates": usual("templates"), "aligner from scratch": Job.read(ALIGNER, {}).run_config().for_scratch()},
        shipped=ALIGNER,
    ),
    "muse_n170": Study("EEG: faces or houses", _EVOKED),
    "ssvep_exo": Study(
        "EEG: flicker",
        {
            "filter-bank CCA": usual("filter_bank_cca", _WIDE, frequencies=_FLICKERS),
            **{
                f"tangent space, {name}": usual(
                    "filter_bank_tangent_space",
                    _WIDE,
                    bands=[(n * hz - 0.5, n * hz + 0.5) for hz in _FLICKERS for n in ns],
                )
                for name, ns in {"three bands": (1,), "with harmonics": (1, 2)}.items()
            },
        },
        sizes=(20, 32, 50),
        reserved=32,
        shipped="few_trial.ssvep_exo",
        task="flicker:13,17,21,rest",
    ),
    "imagery_13ch": Study(
        "EEG: left or right hand",
        {
            "tangent space, mu and beta": usual("filter_bank_tangent_space", bands=[(8, 13), (13, 30)]),
            "filter-bank CSP": usual("filter_bank_csp", bands=[(low, low + 4) for low in range(8, 32, 4)]),
        },
        epoch=(0.5, 3.5),
        task="rhythms.left_right",
    ),
    "p300_speller": Study(
        "EEG: P300 speller", _EVOKED, reserved=240, epoch=(0, 0.8), measure="auc", task="evoked.oddball"
    ),
    "finemi": Study(
        "fNIRS: imagery or rest",
        {"four bins, logistic": FOUR_BINS},
        shipped="haemo.finemi",
        task=FNIRS_TASK,
        encoder=FNIRS_ENCODER,
        pooled=FOUR_BINS,
    ),
    "tufts_fnirs2mw": Study(
        "fNIRS: workload",
        {"random forest": usual("random_forest"), "LDA": usual("lda")},
        shipped="trend_net.tufts_fnirs2mw",
        task=FNIRS_TASK,
        as_task={"0": "rest", "2": "task"},
        encoder=FNIRS_ENCODER,
        pooled=usual("logistic", ["features"]),
    ),
}


def source_of(name: str, folder: Path) -> str:
    if name not in NAMED:
        return str(folder / name)
    return f"{name}:{folder / name}" if (folder / name).is_dir() else name


def load(name: str, folder: Path) -> Dataset:
    data = load_dataset(source_of(name, folder), epoch=STUDIES[name].epoch)
    timing = own_timing(data.used_recordings[0], data)
    return data.grouped_for(timing.seconds)


def splits(person: Dataset, study: Study, validation: bool) -> Iterator[tuple[int, Dataset, Dataset]]:
    """For validation the parts swap: later trials calibrate, and those that are never tested on are scored."""
    first, later = person.calibration_split(study.reserved)
    pool = later if validation else person
    for size in study.sizes:
        test = first if validation else person.calibration_split(max(size, study.reserved))[1]
        calibration = pool[:size]
        if len(set(calibration.labels)) < len(person.classes):
            # Where each class is repeated in a row, the first trials would lack most. So they are taken in turns.
            labels = pool[: study.reserved].labels
            turns = [np.count_nonzero(labels[:at] == label) for at, label in enumerate(labels)]
            calibration = pool[np.sort(np.argsort(turns, kind="stable")[:size])]
        if len(calibration) == size and len(test):
            yield size, calibration, test
