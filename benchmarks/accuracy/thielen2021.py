"""The shipped aligner: each person of thielen2021 is new in turn, and calibrates on one block of 100 trials.

python benchmarks/accuracy/thielen2021.py                # block 1 calibrates, blocks 2 to 5 test
python benchmarks/accuracy/thielen2021.py --validation   # for choosing settings; it scores no test trial
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from brainzoo import Dataset, Decoder, Notice, load_dataset
from brainzoo.cli.options import parse_overrides
from brainzoo.experiments.new_person.calibration import CONDITIONS, compare
from brainzoo.metrics.statistics import mean_interval
from brainzoo.training.job import Job

# The same network without its closed-form start, with the settings that did best under --validation.
GRADIENT_ONLY = {
    "model.closed_form": False,
    "training.optimizer": "sgd",
    "training.epochs": 200,
    "training.learning_rate": 0.1,
    "training.l2": 2,
}


def splits(person: Dataset, validation: bool) -> Iterator[tuple[Dataset, Dataset]]:
    """Block 1 is never a test block, so validation scores it alone, after calibrating on each other block."""
    first_block, later_blocks = person.calibration_split(trials=100)
    if not validation:
        yield first_block, later_blocks
        return
    for block in np.unique(later_blocks.groups):
        yield later_blocks[later_blocks.groups == block], first_block


def measure(job: Job, data: Dataset, seeds: list[int], validation: bool) -> dict[str, dict[str, list[float]]]:
    accuracies: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for subject in data.subjects:
        for seed in seeds:
            config = job.run_config().with_changes({"seed": seed})
            pretrained = Decoder(config).fit(data[data.table["subject"] != subject])
            for calibration, test in splits(data.subject(subject), validation):
                outcome = compare(pretrained, calibration, test)
                scores = {CONDITIONS[name]: each for name, each in outcome.scores.items() if each}
                plain = Decoder(config.for_scratch().with_changes(GRADIENT_ONLY)).fit(calibration)
                scores["from scratch, gradient descent only"] = plain.evaluate(test)
                for name, each in scores.items():
                    accuracies[name][subject].append(each.accuracy)
                accuracies["chance"][subject].append(scores["fine-tuned"].chance)
    return accuracies


def mean_and_interval(by_person: np.ndarray) -> str:
    low, high = mean_interval(by_person)
    return f"{by_person.mean():.3f} ± {(high - low) / 2:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--validation", action="store_true", help="people 1 to 4 only, scored on block 1")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--set", action="append", metavar="KEY=VALUE", help="change the config")
    options = parser.parse_args()
    warnings.simplefilter("ignore", Notice)

    job = Job.read("ridge_aligner.thielen2021", parse_overrides(options.set))
    data = load_dataset("thielen2021")
    data = data.subject(1, 2, 3, 4) if options.validation else data
    measured = measure(job, data, options.seeds, options.validation)
    means = {name: np.array([np.mean(runs) for runs in people.values()]) for name, people in measured.items()}

    print(f"| New person | {' | '.join(data.subjects)} | Mean ± 95% over people | Fine-tuned gains |")
    print("|---" * (len(data.subjects) + 3) + "|")
    for name, row in means.items():
        gain = "" if name in ("fine-tuned", "chance") else mean_and_interval(means["fine-tuned"] - row)
        print(f"| {name} | {' | '.join(f'{each:.3f}' for each in row)} | {mean_and_interval(row)} | {gain} |")
    by_seed = np.reshape(list(measured["fine-tuned"].values()), (len(data.subjects), len(options.seeds), -1))
    print("\nFine-tuned, by seed:", ", ".join(f"{each:.3f}" for each in by_seed.mean(axis=(0, 2))))


if __name__ == "__main__":
    main()
