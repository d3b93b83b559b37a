"""The deep encoder on one new person, beside `few_trial`. Nobody here was in either's pretraining.

    python benchmarks/accuracy/encoder_finetuning.py [CHECKPOINT]

Run it in a folder that holds the datasets under their names.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np

from brainzoo import Dataset, create_model, load_dataset, load_pretrained
from brainzoo.sources.named.untouched import UNTOUCHED

# Reading options, and the number of calibration trials
SETS: dict[str, tuple[dict, int]] = {
    "sam40": ({"task": "all", "subjects": UNTOUCHED["sam40"]}, 40),
    "ssvep_exo": ({"subjects": UNTOUCHED["ssvep_exo"]}, 32),
    "imagery_13ch": ({"epoch": (0.5, 3.5)}, 100),
    "p300_speller": ({"epoch": (0, 0.8)}, 240),
}


def scores_of(name: str, first: Dataset, later: Dataset) -> Iterator[float]:
    deep = load_pretrained(name)
    decoders = (
        deep.finetune(first),
        deep.finetune(first, epochs=5, folds=0),
        create_model("channel_net").fit(first),
        load_pretrained("few_trial.general_eeg_2").finetune(first),
    )
    return (each.evaluate(later).balanced_accuracy for each in decoders)


def main(name: str = "channel_net.base_eeg") -> None:
    warnings.simplefilter("ignore")
    print("| Dataset | People | Trials | A head | All tuned | A head, untrained | few_trial | Chance |")
    for source, (options, n_trials) in SETS.items():
        data = load_dataset(source, **options)
        rows = [list(scores_of(name, *data.subject(each).calibration_split(n_trials))) for each in data.subjects]
        means = " | ".join(f"{each:.3f}" for each in np.mean(rows, axis=0))
        print(f"| {source} | {len(rows)} | {n_trials} | {means} | {1 / len(data.classes):.3f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
