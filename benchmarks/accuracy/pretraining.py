"""What pretraining is worth on Tufts: accuracy against the number of labelled people, and of a person's own trials.

python benchmarks/accuracy/pretraining.py tufts_fnirs2mw:FOLDER pair_encoder|cnn1d
"""

import argparse
import warnings
from collections import defaultdict
from itertools import product

import numpy as np

import brainzoo
from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import assign_folds
from brainzoo.metrics.statistics import mean_interval
from brainzoo.training.job import Job

FOLDS, PEOPLE, TRIALS = 5, (2, 8, 44), (38, 76)  # 19 trials are one block
SCRATCH = "from scratch"

# By size and decoder, each person's accuracy.
Accuracies = defaultdict[int, defaultdict[str, dict[str, float]]]


def trained(config: str, data: Dataset, **changes: str) -> brainzoo.Decoder:
    return brainzoo.Decoder(Job.read(config, changes).run_config()).fit(data)


def transferred(encoders: dict[str, brainzoo.Decoder], data: Dataset, draws: int) -> dict[str, brainzoo.Decoder]:
    """The same classifier and schedule each time. From scratch, no layer is copied."""
    stages = {"align": {"epoch_size": draws}, "tune": {"epoch_size": draws}}
    tuned = {name: encoder.finetune(data, layers=None, **stages) for name, encoder in encoders.items()}  # type: ignore[arg-type]
    return tuned | {SCRATCH: next(iter(encoders.values())).finetune(data, layers=0, **stages)}  # type: ignore[arg-type]


def show(unit: str, accuracies: Accuracies, subjects: tuple[str, ...]) -> None:
    print(f"\n| {unit} | Decoder | Accuracy | 95% interval | Gain over scratch | 95% interval | Every second person |")
    print("|---" * 7 + "|")
    for size, decoders in accuracies.items():
        values = {name: np.array([each[subject] for subject in subjects]) for name, each in decoders.items()}
        for name, own in values.items():
            gains = own - values[SCRATCH]
            cells = [f"{each.mean():.3f} | " + "{:.3f} to {:.3f}".format(*mean_interval(each)) for each in (own, gains)]
            print(
                f"| {size} | {name} | {cells[0]} | {' | ' if name == SCRATCH else cells[1]} | {own[::2].mean():.3f} |"
            )


def without_labels(data: Dataset, whole: Dataset, folds: np.ndarray) -> None:
    by_people, by_trials = (Accuracies(lambda: defaultdict(dict)) for _ in range(2))
    for fold in range(FOLDS):
        others = np.random.default_rng(fold).permutation(data[folds != fold].subjects)
        encoders = {
            f"pretrained: {pretext}": trained("pair_encoder.tufts_fnirs2mw", whole.subject(*others), pretext=pretext)
            for pretext in ("forecast", "masked")
        }
        people = {subject: data.subject(subject) for subject in data[folds == fold].subjects}
        for count in PEOPLE:
            for name, decoder in transferred(encoders, data.subject(*others[:count]), 3000).items():
                by_people[count][name] |= {subject: decoder.evaluate(own).accuracy for subject, own in people.items()}
        for (subject, own), count in product(people.items(), TRIALS):
            first, test = own.calibration_split(max(TRIALS))
            for name, decoder in transferred(encoders, first[:count], 256).items():
                by_trials[count][name][subject] = decoder.evaluate(test).accuracy
    show("Labelled people", by_people, data.subjects)
    show("Own trials", by_trials, data.subjects)


def with_labels(data: Dataset, folds: np.ndarray) -> None:
    accuracies = Accuracies(lambda: defaultdict(dict))
    for fold in range(FOLDS):
        classifier = trained("cnn1d.tufts_fnirs2mw", data[folds != fold])
        for subject, count in product(data[folds == fold].subjects, TRIALS):
            first, test = data.subject(subject).calibration_split(max(TRIALS))
            decoders = {
                "zero-shot": classifier,
                "fine-tuned": classifier.finetune(first[:count]),
                SCRATCH: brainzoo.Decoder(classifier.config.for_scratch()).fit(first[:count]),
            }
            for name, decoder in decoders.items():
                accuracies[count][name][subject] = decoder.evaluate(test).accuracy
    show("Own trials", accuracies, data.subjects)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("model", choices=["pair_encoder", "cnn1d"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    data = brainzoo.load_dataset(arguments.data)
    folds = assign_folds(data.table["subject"], None, FOLDS, seed=0)
    if arguments.model == "cnn1d":
        with_labels(data, folds)
    else:
        without_labels(data, brainzoo.load_dataset(arguments.data, whole=True), folds)


if __name__ == "__main__":
    main()
