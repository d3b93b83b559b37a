"""What the fNIRS scores rest on: each part of the default recipe, the rhythm of finemi's trials, and another cap.

python benchmarks/accuracy/fnirs_controls.py finemi:FOLDER
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import brainzoo
from brainzoo import Dataset

TRIALS, ENCODER = 100, "haemo.general_fnirs"
_BINS = {"name": "features", "kind": "bins", "bins": 4}
_LIGHT = ["optical_density", "beer_lambert"]
_SETTLED, _FIXATION = 10, 4  # seconds after a recording's start, and before its first event


def _band(low: float, high: float) -> dict[str, Any]:
    return {"name": "bandpass", "low": low, "high": high, "method": "butterworth", "order": 2}


RECIPES: dict[str, list[Any]] = {
    "`full`, `baseline`, statistics": ["full", "baseline", "features"],
    "The default: `fnirs`, four bins": ["fnirs", _BINS],
    "The default with `tddr`": ["optical_density", "tddr", "fnirs", _BINS],
    "The default with `baseline`": ["fnirs", "baseline", _BINS],
    "The default with statistics": ["fnirs", "features"],
    "The default up to 0.7 Hz": [*_LIGHT, _band(0.01, 0.7), _BINS],
    "No filter; each trial less its own mean": [*_LIGHT, {"name": "baseline", "samples": 1000}, _BINS],
    "`remove_drift`, as `haemo` has it": [*_LIGHT, "remove_drift", _BINS],
    "0.04 to 0.07 Hz, around the rhythm": [*_LIGHT, _band(0.04, 0.07), _BINS],
}


def before_blocks(person: Dataset) -> Dataset:
    """Windows of the quiet time before each block, which follow no response."""
    parts, seconds = [], person.periods["task"][1]
    for rows, recording in person.parts():
        onsets = np.arange(_SETTLED, person.onsets[rows].min() - _FIXATION - seconds, seconds)
        if len(onsets):
            quiet = replace(recording, onsets=onsets, durations=None)
            parts.append(Dataset.from_recording(quiet, subject=person.subjects[0], label="rest"))
    return replace(Dataset.concatenate(parts), periods=person.periods, origin=person.origin)


def show_recipes(people: list[Dataset]) -> None:
    print("| Recipe, for `lda` | Accuracy |\n|---|---|")
    for name, recipe in RECIPES.items():
        splits = (person.calibration_split(TRIALS) for person in people)
        scores = [brainzoo.create_model("lda", recipe=recipe).fit(own).evaluate(test).accuracy for own, test in splits]
        print(f"| {name} | {np.mean(scores):.3f} |")


def show_true_rest(people: list[Dataset]) -> None:
    print("\n| Decoder | Rest after imagery, named rest | Quiet before a block, named rest |\n|---|---|---|")
    for name in ("haemo", "logistic"):
        shares = []
        for person in people:
            own, test = person.calibration_split(TRIALS)
            decoder = brainzoo.create_model(name).fit(own)
            rests = test[test.labels == "rest"], before_blocks(person)
            shares.append([np.mean(decoder.predict(each) == "rest") for each in rests])
        print(f"| `{name}` | {' | '.join(f'{each:.3f}' for each in np.mean(shares, axis=0))} |")


def show_simulated_cap() -> None:
    print(f"\n| Simulated effect | Trials | `{ENCODER}` | From scratch | Usual method |\n|---|---|---|---|---|")
    for effect in (1, 0.3):
        with tempfile.TemporaryDirectory() as folder:
            brainzoo.simulate(folder, subjects=8, runs=6, pairs=12, effects={"task": effect})
            data = brainzoo.load_dataset(folder, epoch=(0, 24))
            for trials in (20, TRIALS):
                outcomes = [brainzoo.calibrate(ENCODER, data.subject(each), trials) for each in data.subjects]
                scores = [[getattr(x, row).accuracy for row in ("finetuned", "scratch", "baseline")] for x in outcomes]
                print(f"| {effect} | {trials} | {' | '.join(f'{each:.3f}' for each in np.mean(scores, axis=0))} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    source = parser.parse_args().data
    warnings.simplefilter("ignore", brainzoo.Notice)
    data = brainzoo.load_dataset(source)
    people = [data.subject(subject) for subject in data.subjects]
    show_recipes(people)
    show_true_rest(people)
    show_simulated_cap()


if __name__ == "__main__":
    main()
