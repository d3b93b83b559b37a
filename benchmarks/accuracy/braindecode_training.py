"""Choosing the learning rates of braindecode's best-known architectures, on two sets that are in no leaderboard.

python benchmarks/accuracy/braindecode_training.py FOLDER --out runs/braindecode_training
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import brainzoo

RATES = {
    **dict.fromkeys(("ShallowFBCSPNet", "Deep4Net", "EEGNet", "EEGTCNet", "ATCNet"), (1e-3, 3e-3, 1e-2)),
    "EEGConformer": (3e-4, 1e-3, 3e-3),
}


def validation_sets(folder: Path) -> dict[str, brainzoo.Dataset]:
    speller = brainzoo.load_dataset(folder / "p300_speller", epoch=(0, 0.8), subjects=["subject1"])
    return {
        "flicker": brainzoo.load_dataset(f"ssvep_exo:{folder / 'ssvep_exo'}", subjects=[3]),
        "speller": speller[:720],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    sets = validation_sets(arguments.folder)
    for model, rates in RATES.items():
        entries = [
            {"model": f"braindecode:{model}", "training": {"learning_rate": each}, "label": each} for each in rates
        ]
        boards = [
            brainzoo.benchmark(data, entries, folds=2, jobs=1, out=arguments.out / model / name)["results"]
            for name, data in sets.items()
        ]
        for rows in zip(*boards, strict=True):
            scores = [row["balanced_accuracy"] for row in rows]
            each_set = ", ".join(f"{name} {score:.3f}" for name, score in zip(sets, scores, strict=True))
            print(f"{model}, {rows[0]['model']}: {np.mean(scores):.3f} ({each_set})", flush=True)


if __name__ == "__main__":
    main()
