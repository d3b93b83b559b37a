"""brain_llm on simulated fNIRS: does the text name the right topic, and does pretraining help a new person?

python benchmarks/accuracy/keywords.py [--lm LM]
"""

import argparse
import tempfile
import warnings

import numpy as np

import brainzoo
from brainzoo.data.dataset import Dataset
from brainzoo.sources.simulation.keywords import TOPICS, topics_of

PEOPLE, CALIBRATION = 4, 100


def row(name: str, decoder: brainzoo.Decoder, test: Dataset) -> str:
    scores = decoder.evaluate(test)
    conditions = ("brain_only", "permuted_only", "brain_context", "noise_context")
    right = [
        np.mean(topics_of(each[condition] for each in scores.generations) == test.labels) for condition in conditions
    ]
    return f"| {name} | {' | '.join(f'{each:.2f}' for each in [scores.win_rate, *right])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lm", default="HuggingFaceTB/SmolLM2-135M-Instruct")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    with tempfile.TemporaryDirectory() as folder:
        brainzoo.simulate(folder, paradigm="keywords", subjects=PEOPLE, runs=2, trials=80, pairs=16)
        data = brainzoo.load_dataset(folder)
        calibration, test = data.subject(PEOPLE).grouped_by_text().calibration_split(CALIBRATION)
        others = data.subject(*range(1, PEOPLE))
        others = others[~np.isin(others.table["text"], test.table["text"])]
        shared = brainzoo.create_model("ridge_aligner", backbone="brain_llm", lm=arguments.lm, epochs=2).fit(others)
        scratch = brainzoo.Decoder(shared.config.with_changes({"training.epochs": 5, "training.refit": True}))
        decoders = {
            "zero-shot": shared,
            "fine-tuned": shared.finetune(calibration),
            "from scratch": scratch.fit(calibration),
        }
        print(f"Simulated. {len(test)} test trials; the chance of the right topic is {1 / len(TOPICS):.2f}.")
        print("| Decoder | Win rate | Brain only | Permuted brain only | Brain + context | Noise + context |")
        print("|---" * 6 + "|")
        for name, decoder in decoders.items():
            print(row(name, decoder, test), flush=True)


if __name__ == "__main__":
    main()
