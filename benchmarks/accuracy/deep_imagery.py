"""Deep networks against `rhythms`, for left and right hand with no labels. No test trial of any table is scored.

python benchmarks/accuracy/deep_imagery.py FOLDER   # it holds eegmmidb and imagery_13ch

All learn from people 1 to 60 of eegmmidb. The networks get what `rhythms` has: 8 to 30 Hz from 0.5 s on, each person
whitened on their own trials, and every trial a second time with its sides swapped. They are told the new cap.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import brainzoo
from brainzoo import Dataset, Decoder
from brainzoo.data.sites import mirrored
from brainzoo.preprocess.recipe import Recipe
from brainzoo.training.job import Job
from brainzoo.training.pretraining.on_one_task import pretrain_task

CAP = ("Fz", "FC5", "FC1", "FC2", "FC6", "C3", "Cz", "C4", "CP5", "CP1", "CP2", "CP6", "FCz")
SFREQ, WINDOW = 80, (0.5, 3.5)
_CLEANING = [
    {"name": "pick_channels", "channels": CAP},
    {"name": "bandpass", "low": 8, "high": 30, "method": "butterworth"},
    {"name": "resample", "sfreq": SFREQ},
]
NETWORKS = {"eegnet": 20, "braindecode:ShallowFBCSPNet": 10, "braindecode:Deep4Net": 10}  # and their epochs


def whitened(person: Dataset) -> tuple[np.ndarray, np.ndarray]:
    trials = Recipe(_CLEANING).cut(person.epoch(*WINDOW))[0]
    signal = trials.stack(np.float64)
    variances, axes = np.linalg.eigh(np.mean(signal @ signal.mT, axis=0) / signal.shape[2])
    return axes / np.sqrt(variances + 1e-3 * variances.mean()) @ axes.T @ signal, trials.labels


def as_dataset(signal: np.ndarray, labels: np.ndarray, **columns: np.ndarray) -> Dataset:
    return brainzoo.load_dataset(signal, labels, sfreq=SFREQ, channels=list(CAP)).with_columns(**columns)


def with_mirror_images(people: list[Dataset]) -> Dataset:
    signals, labels = zip(*map(whitened, people), strict=True)
    signal, sides = np.concatenate(signals), np.concatenate(labels)
    who = np.repeat(np.arange(len(people)), [len(each) for each in labels]).astype(str)
    both = np.concatenate([signal, signal[:, mirrored(CAP)]]), [*sides, *np.where(sides == "left", "right", "left")]
    return as_dataset(both[0], np.array(both[1]), group=np.tile(who, 2))


def accuracy_of(network: Decoder, person: Dataset) -> float:
    signal, labels = whitened(person)
    right = network.predict_proba(as_dataset(signal, labels)).clip(1e-6, 1 - 1e-6)[:, 1]
    logits = np.log(right / (1 - right))
    return float(np.mean((logits > logits.mean()) == (labels == "right")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", brainzoo.Notice)
    data = brainzoo.load_dataset(f"eegmmidb:{folder / 'eegmmidb'}", subjects=list(range(1, 81)), epoch=(0, 3.5))
    other = brainzoo.load_dataset(folder / "imagery_13ch", epoch=WINDOW)
    training = data.subjects[:60]
    tests = [
        [data.subject(each) for each in data.subjects[60:]],
        [other.subject(each)[:100] for each in other.subjects],
    ]

    print("| Model | `eegmmidb`, people 61 to 80 | `imagery_13ch`, first 100 trials | Chance |\n|---|---|---|---|")
    job = Job.read("rhythms.left_right", {})
    assert job.pretraining is not None
    known = pretrain_task(job.run_config(), job.pretraining, [data.subject(*training)])
    on_cap = replace(known, recipe=replace(known.recipe, recipe=Recipe([_CLEANING[0], *job.recipe])))
    scores = [np.mean([on_cap.score(person).accuracy for person in people]) for people in tests]
    print(f"| `rhythms` | {scores[0]:.3f} | {scores[1]:.3f} | 0.500 |", flush=True)
    trials = with_mirror_images([data.subject(each) for each in training])
    for name, epochs in NETWORKS.items():
        network = brainzoo.create_model(name, recipe=[], epochs=epochs, search={}, refit=False).fit(trials)
        scores = [np.mean([accuracy_of(network, person) for person in people]) for people in tests]
        print(f"| `{name}` | {scores[0]:.3f} | {scores[1]:.3f} | 0.500 |", flush=True)


if __name__ == "__main__":
    main()
