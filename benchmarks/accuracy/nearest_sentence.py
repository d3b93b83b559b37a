"""A plain baseline for generated text: the training sentence that ridge_embedding finds nearest to each recording.

python benchmarks/accuracy/nearest_sentence.py pereira2018 [--encoder FOLDER]
"""

import argparse
import warnings

import numpy as np

import brainzoo
from brainzoo.data.sentence_controls import split_context
from brainzoo.metrics.text import METRICS
from brainzoo.metrics.text_metrics import usable_metrics
from brainzoo.models.base.sentence_fit import rivals_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("--encoder", default="sentence-transformers/all-MiniLM-L6-v2", help="Also for BERTScore.")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    ranker = brainzoo.load_pretrained("ridge_embedding.pereira2018", encoder=arguments.encoder)
    data = brainzoo.load_dataset(arguments.data)
    test = ranker.unseen(data)  # the passages that the text checkpoints hold out too
    texts = test.table["text"].tolist()
    training = sorted(set(data.table["text"]) - set(texts))
    nearest = np.array(training)[ranker.rank(test, training).argmax(axis=1)]
    trials = ranker.fitted.prepare(test.grouped_by_text())[1]
    written = {"its own recording": nearest, "a rival's recording": nearest[rivals_of(trials)[0]]}
    references = {"continuation": split_context(texts, trials.context)[1], "whole sentence": texts}

    metrics = usable_metrics(arguments.encoder)[0]
    names = [METRICS[name] for metric in metrics for name in metric.yields]
    print(f"| Nearest to | Against the | {' | '.join(names)} |\n" + "|---" * (2 + len(names)) + "|")
    for kind, wanted in references.items():
        for source, sentences in written.items():
            computed = [metric.compute(predictions=sentences.tolist(), references=wanted) for metric in metrics]
            means = [f"{np.mean(each):.3f}" for result in computed for each in result.values()]
            print(f"| {source} | {kind} | {' | '.join(means)} |")


if __name__ == "__main__":
    main()
