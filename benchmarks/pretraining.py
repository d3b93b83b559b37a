"""What pretraining is worth on Tufts: accuracy against the number of labelled people, and of a person's own trials.

python benchmarks/pretraining.py tufts_fnirs2mw:FOLDER
"""

import argparse
import warnings
from collections import defaultdict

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    source = parser.parse_args().data
    warnings.simplefilter("ignore", brainzoo.Notice)
    data, whole = brainzoo.load_dataset(source), brainzoo.load_dataset(source, whole=True)
    folds = assign_folds(data.table["subject"], None, FOLDS, seed=0)
    by_people, by_trials, supervised = (Accuracies(lambda: defaultdict(dict)) for _ in range(3))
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

        classifier = trained("cnn1d.tufts_fnirs2mw", data[folds != fold])
        for subject, own in people.items():
            first, test = own.calibration_split(max(TRIALS))
            for count in TRIALS:
                for name, decoder in transferred(encoders, first[:count], 256).items():
                    by_trials[count][name][subject] = decoder.evaluate(test).accuracy
                decoders = {
                    "zero-shot": classifier,
                    "fine-tuned": classifier.finetune(first[:count]),
                    SCRATCH: brainzoo.Decoder(classifier.config.for_scratch()).fit(first[:count]),
                }
                for name, decoder in decoders.items():
                    supervised[count][name][subject] = decoder.evaluate(test).accuracy
    show("Labelled people", by_people, data.subjects)
    show("Own trials", by_trials, data.subjects)
    show("Own trials, cnn1d", supervised, data.subjects)


if __name__ == "__main__":
    main()
