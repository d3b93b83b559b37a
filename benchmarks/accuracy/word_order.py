"""Simulated keywords whose order and timing vary: which of brain_search's two paths can tell which came first?

python benchmarks/accuracy/word_order.py [--lm LM]
"""

import argparse
import warnings
from typing import Any

import numpy as np

import brainzoo
from brainzoo.models.base.sentence_fit import own_likelihoods
from brainzoo.sources.simulation.keywords import keywords_in
from brainzoo.sources.simulation.order import ordered_keywords, swapped

PATHS: dict[str, dict[str, Any]] = {
    "The ridge path alone": {"layers": 0, "ridge_bins": 8},
    "The plain transformer": {"ridge_bins": 0, "reach": 1, "epochs": 40},
    "The transformer behind convolutions": {"ridge_bins": 0, "epochs": 40},
}


def order_accuracy(decoder: brainzoo.Decoder, test: dict[str, Any]) -> float:
    """How often the true sentence is likelier than the same one with its keywords swapped."""
    true, other = (
        own_likelihoods(decoder.fitted.backend, decoder.fitted.prepare(brainzoo.load_dataset(test | {"text": each}))[1])
        for each in (test["text"], list(map(swapped, test["text"])))
    )
    return float(np.mean(true > other))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lm", default="HuggingFaceTB/SmolLM2-135M-Instruct")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    training, test = ordered_keywords(800), ordered_keywords(200, seed=2)
    print("Simulated. Chance is 0.5 for the order, and 0.033 for writing both keywords in their order.")
    print("| Path | Right order | Both keywords written in order |\n|---|---|---|")
    for name, settings in PATHS.items():
        decoder = brainzoo.create_model("brain_search", lm=arguments.lm, parts=4, **settings).fit(training)
        pairs = zip(decoder.predict(test), test["text"], strict=True)
        exact = np.mean([keywords_in(written) == keywords_in(true) for written, true in pairs])
        print(f"| {name} | {order_accuracy(decoder, test):.2f} | {exact:.2f} |", flush=True)


if __name__ == "__main__":
    main()
