"""The whole stack for a new person with 100 segments of Sherlock: aligner, Seq2Seq encoder and frozen language model.

python benchmarks/accuracy/sherlock_text.py sherlock:FOLDER [--validation] [--people N] [--set KEY=VALUE]...
"""

import warnings
from collections import defaultdict

import numpy as np
from sherlock import CALIBRATION, decoders, in_blocks, parse_arguments

import brainzoo
from brainzoo.cli.options import parse_overrides
from brainzoo.inference.sentence_scores import score_sentences
from brainzoo.metrics.statistics import mean_interval
from brainzoo.training.job import Job

TEST_BLOCKS, VALIDATION_BLOCKS = (7, 8, 9, 10), (5, 6)


def with_interval(values: np.ndarray) -> str:
    return "{:.3f} ({:.3f} to {:.3f})".format(values.mean(), *mean_interval(values))


def main() -> None:
    arguments = parse_arguments(__doc__)
    warnings.simplefilter("ignore", brainzoo.Notice)
    job = Job.read("ridge_aligner.sherlock_text", parse_overrides(arguments.set))
    data = brainzoo.load_dataset(arguments.data, arguments={"around": 2})
    blocks = VALIDATION_BLOCKS if arguments.validation else TEST_BLOCKS
    data = data[~in_blocks(data, TEST_BLOCKS)] if arguments.validation else data

    rates = defaultdict(list)
    for subject in data.subjects[: arguments.people]:
        calibration, rest = data.subject(subject).calibration_split(CALIBRATION)
        others = data[(data.table["subject"] != subject) & ~in_blocks(data, blocks)]
        for name, decoder in decoders(job, others, calibration).items():
            rates[name].append(score_sentences(decoder.fitted, rest[in_blocks(rest, blocks)]).accuracy)
        print(subject, *(f"{name} {each[-1]:.3f}" for name, each in rates.items()), flush=True)

    print("| Decoder | Win rate | Chance | Aligned gains | For people |\n" + "|---" * 5 + "|")
    for name, each in rates.items():
        gains = np.subtract(rates["aligned"], each)
        versus = " | " if name == "aligned" else f"{with_interval(gains)} | {np.sum(gains > 0)} of {len(gains)}"
        print(f"| {name} | {with_interval(np.array(each))} | 0.500 | {versus} |")


if __name__ == "__main__":
    main()
