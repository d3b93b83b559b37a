"""Decoding without cues, on continuous runs that the decoder has not seen.

    python benchmarks/accuracy/without_cues.py FOLDER

FOLDER holds ssvep_exo and finemi. Each person's first run calibrates, and the later ones are scored. The encoders know
no task, and the step and the threshold are those that a user gets.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from studies import EEG_ENCODER, FNIRS_ENCODER, source_of

from brainzoo import load_dataset, load_pretrained

SETS = {"ssvep_exo": (EEG_ENCODER, 0.5), "finemi": (FNIRS_ENCODER, 1.0)}
THRESHOLDS = (0.6, 0.8)


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    print("| Dataset | People | Threshold | Hits | Chance | Delay, s | False alarms a minute |")
    for name, (encoder, step) in SETS.items():
        data = load_dataset(source_of(name, folder))
        found: dict[float, list] = {each: [] for each in THRESHOLDS}
        for person in map(data.subject, data.subjects):
            is_first = person.recording_of_row == person.recording_of_row[0]
            if not is_first.all():
                decoder = load_pretrained(encoder).finetune(person[is_first])
                for threshold, own in found.items():
                    scores = decoder.evaluate_sliding(person[~is_first], step, threshold=threshold)
                    own.append([scores.hits, scores.chance, scores.delay or np.nan, scores.false_alarms_per_minute])
        for threshold, own in found.items():
            means = " | ".join(f"{each:.2f}" for each in np.nanmean(own, axis=0))
            print(f"| {name} | {len(own)} | {threshold} | {means} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
