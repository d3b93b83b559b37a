"""A new person with 100 segments of Sherlock: aligned to the others, against each control.

python benchmarks/accuracy/sherlock.py sherlock:FOLDER [--validation] [--set KEY=VALUE]...
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np

import brainzoo
from brainzoo.cli.options import parse_overrides
from brainzoo.data.dataset import Dataset
from brainzoo.metrics.statistics import mean_interval
from brainzoo.training.job import Job

CALIBRATION = 100  # segments, which lie in blocks 1 and 2
TEST_BLOCKS, VALIDATION_BLOCKS = [(7, 8), (9, 10)], [(3, 4), (5, 6)]


def in_blocks(data: Dataset, blocks: tuple[int, ...]) -> np.ndarray:
    return np.isin(data.table["group"], [f"block {block}" for block in blocks])


def decoders(job: Job, others: Dataset, calibration: Dataset) -> dict[str, brainzoo.Decoder]:
    shared = brainzoo.Decoder(job.run_config()).fit(others)
    return {
        "aligned": shared.finetune(calibration),
        "uncalibrated": shared,
        "alone": brainzoo.Decoder(job.run_config().for_scratch()).fit(calibration),
    }


def parse_arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("--validation", action="store_true", help="Use blocks 1 to 6 only, as for choosing settings.")
    parser.add_argument("--people", type=int, help="Only the first so many are new in turn.")
    parser.add_argument("--set", action="append")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments(__doc__)
    warnings.simplefilter("ignore", brainzoo.Notice)
    job, data = (
        Job.read("ridge_aligner.sherlock", parse_overrides(arguments.set)),
        brainzoo.load_dataset(arguments.data),
    )
    if arguments.validation:
        data = data[~in_blocks(data, sum(TEST_BLOCKS, ()))]

    scores = defaultdict(list)
    for subject in data.subjects[: arguments.people]:
        calibration, rest = data.subject(subject).calibration_split(CALIBRATION)
        for blocks in VALIDATION_BLOCKS if arguments.validation else TEST_BLOCKS:
            # Nobody's recording of the test scenes is trained on.
            others = data[(data.table["subject"] != subject) & ~in_blocks(data, blocks)]
            for name, decoder in decoders(job, others, calibration).items():
                ranked = decoder.evaluate(rest[in_blocks(rest, blocks)])
                scores[name].append([ranked.accuracy, ranked.permuted, ranked.same_length])

    people = {name: np.reshape(each, (-1, 2, 3)).mean(axis=1) for name, each in scores.items()}
    print("| Decoder | Rank accuracy | Permuted within strata | Among equal lengths | Aligned gains | For people |")
    print("|---" * 6 + "|")
    for name, each in people.items():
        gains = people["aligned"][:, 0] - each[:, 0]
        gain = "{:.3f} ({:.3f} to {:.3f})".format(gains.mean(), *mean_interval(gains))
        versus = " | " if name == "aligned" else f"{gain} | {np.sum(gains > 0)} of {len(gains)}"
        print(f"| {name} | {' | '.join(f'{mean:.3f}' for mean in each.mean(axis=0))} | {versus} |")


if __name__ == "__main__":
    main()
