"""How well ridge_embedding picks unseen sentences from real fMRI, beside its controls.

python benchmarks/accuracy/sentence_ranking.py --encoder FOLDER pereira2018 sherlock:FOLDER
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np

import brainzoo
from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import assign_folds
from brainzoo.metrics.classification import Scores
from brainzoo.metrics.statistics import mean_interval

FOLDS = 5
PENALTIES = [10.0**power for power in range(7)]  # leave-one-out error on the training trials chooses


def held_out_scores(person: Dataset, encoder: str) -> Iterator[Scores]:
    folds = assign_folds(person.groups, None, FOLDS, seed=0)
    for fold in range(FOLDS):
        decoder = brainzoo.create_model("ridge_embedding", encoder=encoder, penalties=PENALTIES)
        yield decoder.fit(person[folds != fold]).evaluate(person[folds == fold])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", nargs="+")
    parser.add_argument("--encoder", default="sentence-transformers/all-MiniLM-L6-v2")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)

    print("| Data | Rank accuracy | Chance | Permuted within strata | Gain, 95% interval | Among equal lengths |")
    print("|---" * 6 + "|")
    for source in arguments.data:
        data = brainzoo.load_dataset(source)
        people = [list(held_out_scores(data.subject(each), arguments.encoder)) for each in data.subjects]
        keys = ("accuracy", "permuted", "same_length")
        values = np.array([[[fold[key] for key in keys] for fold in folds] for folds in people])
        unit, values = ("people", values.mean(axis=1)) if len(people) > 1 else ("folds", values[0])
        accuracy, permuted, same_length = values.mean(axis=0)
        low, high = mean_interval(values[:, 0] - values[:, 1])
        print(
            f"| `{data.origin.name or source}` | {accuracy:.3f} | 0.500 | {permuted:.3f} "
            f"| {low:.3f} to {high:.3f}, over {len(values)} {unit} | {same_length:.3f} |"
        )


if __name__ == "__main__":
    main()
