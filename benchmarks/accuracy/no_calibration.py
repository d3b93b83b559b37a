"""What the checkpoints that need no labels rest on: other caps, few or unequal trials, the eyes, and another dataset.

python benchmarks/accuracy/no_calibration.py FOLDER [--parts caps shares eyes datasets quiet]

FOLDER holds eegmmidb, eegmat, sam40, finemi and p300_speller. A score is the mean over people whom the checkpoint
has not met.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from fnirs_controls import before_blocks
from new_person import task_without
from scipy import signal as filters
from scipy import stats
from studies import FNIRS_TASK, source_of

import brainzoo
from brainzoo import Dataset, Decoder
from brainzoo.data.spellings import electrode_of
from brainzoo.metrics.statistics import mean_interval
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources.named.untouched import UNTOUCHED
from brainzoo.training.job import Job
from brainzoo.training.pretraining.on_one_task import pretrain_task

SFREQ = 160
_CUT = [{"name": "bandpass", "low": 0.5, "order": 2, "causal": True}, {"name": "resample", "sfreq": SFREQ}]
Trials = tuple[np.ndarray, np.ndarray]


@cache
def untouched_imagery(folder: Path) -> tuple[list[Trials], list[str]]:
    data = brainzoo.load_dataset(source_of("eegmmidb", folder))
    people = [Recipe(_CUT).cut(data.subject(each))[0] for each in data.subjects if each in UNTOUCHED["eegmmidb"]]
    names = [found.site for each in people[0].channels if (found := electrode_of(each.name))]
    return [(each.stack(np.float64), each.labels) for each in people], names


def as_dataset(signal: np.ndarray, labels: np.ndarray, names: list[str], **details: Any) -> Dataset:
    return brainzoo.load_dataset(signal, labels, **{"sfreq": SFREQ, "channels": names, "tmin": 0, **details})


def show(title: str, rows: Iterable[tuple[str, list[Any]]], measure: str = "Balanced accuracy") -> None:
    print(f"\n| {title} | {measure} | 95% interval | Chance |\n|---|---|---|---|")
    for name, scores in rows:
        low, high = np.clip(mean_interval(np.array(scores)), 0, 1)
        print(f"| {name} | {np.mean(scores):.3f} | {low:.3f} to {high:.3f} | 0.500 |", flush=True)


def balanced(decoder: Decoder, person: Dataset) -> float:
    return float(decoder.fitted.score(person).balanced_accuracy or 0)


def show_caps(folder: Path) -> None:
    (people, names), decoder = untouched_imagery(folder), brainzoo.load_pretrained("rhythms.left_right")

    def on(cap: str, against: str = "") -> Callable[[np.ndarray, np.ndarray], Dataset]:
        def made(signal: np.ndarray, labels: np.ndarray) -> Dataset:
            ends = [[*each.lower().split("-"), *against.split()][:2] for each in cap.split()]
            rows = [[signal[:, names.index(site)] for site in each] for each in ends]
            return as_dataset(np.stack([each[0] - sum(each[1:]) for each in rows], axis=1), labels, cap.split())

        return made

    changes: dict[str, Callable[[np.ndarray, np.ndarray], Dataset]] = {
        "All 64 channels": lambda x, y: as_dataset(x, y, names),
        "Against their average": lambda x, y: as_dataset(x - x.mean(axis=1, keepdims=True), y, names),
        "At 80 Hz": lambda x, y: as_dataset(filters.resample_poly(x, 1, 2, axis=2), y, names, sfreq=80),
        "From 1 to 3 s only": lambda x, y: as_dataset(x[..., SFREQ : 3 * SFREQ], y, names, tmin=1),
        "F3, C3, P3, Cz, Pz, F4, C4 and P4": on("F3 C3 P3 Cz Pz F4 C4 P4"),
        "C3, Cz and C4": on("C3 Cz C4"),
        "C3 and C4 against Cz": on("C3 C4", "cz"),
        "Three bipolar pairs, such as FC3-CP3": on("FC3-CP3 FCz-CPz FC4-CP4"),
    }
    show("Cap", ((name, [balanced(decoder, each(*person)) for person in people]) for name, each in changes.items()))


def show_shares(folder: Path) -> None:
    (trials, names), decoder = untouched_imagery(folder), brainzoo.load_pretrained("rhythms.left_right")
    people = [as_dataset(*each, names) for each in trials]

    def in_parts(model: Decoder, person: Dataset, size: int) -> np.ndarray:
        parts = np.array_split(np.arange(len(person)), max(1, len(person) // size))
        return np.concatenate([model.predict_proba(person[rows])[:, 1] for rows in parts])

    def lopsided(person: Dataset, rare: str) -> Dataset:
        rows = np.flatnonzero(person.labels == rare)
        return person[np.setdiff1d(np.arange(len(person)), rows[(len(person) - len(rows)) // 4 :])]

    rows = [
        (
            f"About {size} at a time",
            [np.mean((in_parts(decoder, each, size) > 0.5) == (each.labels == "right")) for each in people],
        )
        for size in (8, 20, 45)
    ]
    unequal = [np.mean([balanced(decoder, lopsided(each, rare)) for rare in each.classes]) for each in people]
    show("Trials of `rhythms.left_right`", [*rows, ("About 28, four in five of one class", unequal)])

    speller, oddball = (
        brainzoo.load_dataset(folder / "p300_speller", epoch=(0, 0.8)),
        brainzoo.load_pretrained("evoked.oddball"),
    )

    def area(person: Dataset, size: int) -> float:
        scores, is_target = in_parts(oddball, person, size), person.labels == "target"
        return float(
            stats.mannwhitneyu(scores[is_target], scores[~is_target])[0] / is_target.sum() / (~is_target).sum()
        )

    sizes = (
        (f"{size:,} at a time", [area(speller.subject(each), size) for each in speller.subjects])
        for size in (60, 240, 1200)
    )
    show("Flashes of `evoked.oddball`", sizes, "AUC")


def show_eyes(folder: Path) -> None:
    """Each change is scored by the checkpoint, and by a model of the waveform that has the person's labels."""
    (people, names), decoder = untouched_imagery(folder), brainzoo.load_pretrained("rhythms.left_right")
    slow = filters.butter(8, 4, fs=SFREQ, output="sos")

    def less_locked(signal: np.ndarray, labels: np.ndarray) -> np.ndarray:
        means = {label: signal[labels == label].mean(axis=0) for label in set(labels)}
        return signal - np.stack([means[label] for label in labels])

    def below_4_hz(signal: np.ndarray, _: np.ndarray) -> np.ndarray:
        """With the rhythms of other trials, or the decoder would scale up what the filter leaves of its own."""
        low = filters.sosfiltfilt(slow, signal)
        return low + np.random.default_rng(0).permutation(signal - low)

    changes = {
        "As recorded": lambda signal, _: signal,
        "Without each class's mean waveform": less_locked,
        "Only what lies below 4 Hz keeps its label": below_4_hz,
    }
    print("\n| The trials | `rhythms.left_right` | `lda` on the waveform, with 30 labels | Chance |\n|---|---|---|---|")
    for name, change in changes.items():
        changed = [as_dataset(change(*each), each[1], names) for each in people]
        eyes = [
            Recipe([{"name": "pick_channels", "channels": ["F7", "F8", "AF7", "AF8"]}]).cut(each)[0] for each in changed
        ]
        model = brainzoo.create_model("lda", recipe=[{"name": "features", "kind": "bins", "bins": 16}])
        theirs = f"{np.mean([balanced(model.fit(each[:30]), each[30:]) for each in eyes]):.3f}"
        theirs = "" if change is less_locked else theirs  # means that span both sides would set them against each other
        print(f"| {name} | {np.mean([balanced(decoder, each) for each in changed]):.3f} | {theirs} | 0.500 |")


def show_datasets(folder: Path) -> None:
    job, sets = Job.read("band_power.mental_work", {}), ("eegmat", "sam40")
    assert job.pretraining is not None
    data = {name: brainzoo.load_dataset(source_of(name, folder)) for name in sets}
    print("\n| Trained on | Tested on | Balanced accuracy | 95% interval | Chance | p |\n|---|---|---|---|---|---|")
    for own, other in (sets, sets[::-1]):
        known = pretrain_task(job.run_config(), job.pretraining, [data[own]])
        scores = np.array([known.score(data[other].subject(each)).balanced_accuracy for each in data[other].subjects])
        (low, high), p_value = mean_interval(scores), stats.ttest_1samp(scores, 0.5, alternative="greater").pvalue
        cells = f"{scores.mean():.3f} | {low:.3f} to {high:.3f} | 0.500 | {p_value:.0e}"
        print(f"| `{own}` | {len(scores)} people of `{other}` | {cells} |", flush=True)


def show_quiet(folder: Path) -> None:
    """The quiet windows are asked about together with the person's trials, as a gate meets them."""
    data, rows = brainzoo.load_dataset(source_of("finemi", folder)), []
    for at, subject in enumerate(data.subjects):
        known, person = task_without(FNIRS_TASK, "finemi", at % 5, folder), data.subject(subject)
        (own, test), quiet = person.calibration_split(100), before_blocks(person)
        asked = replace(Dataset.concatenate([test, quiet]), periods=person.periods)
        all_kinds = np.array([*test.labels, *["quiet"] * len(quiet)])
        untaught = Decoder(known.config, known)
        for decoder in (untaught, untaught.finetune(own), brainzoo.create_model("haemo").fit(own)):
            trials, answers = decoder.fitted.classify(asked)
            is_rest, kinds = answers == "rest", all_kinds[trials.table["row"]]
            rows.append(
                [1 - is_rest[kinds == "imagery"].mean(), *(is_rest[kinds == each].mean() for each in ("rest", "quiet"))]
            )
    print("\n| Gate | Imagery, let through | Rest after imagery, stopped | True quiet, stopped |\n|---|---|---|---|")
    names = (f"`{FNIRS_TASK}`, no labels", "The same with 100 labels", "`haemo` with 100 labels")
    for name, shares in zip(names, np.reshape(rows, (-1, 3, 3)).mean(axis=0), strict=True):
        print(f"| {name} | {' | '.join(f'{each:.3f}' for each in shares)} |")


PARTS = {"caps": show_caps, "shares": show_shares, "eyes": show_eyes, "datasets": show_datasets, "quiet": show_quiet}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    for name in options.parts:
        PARTS[name](options.folder)


if __name__ == "__main__":
    main()
