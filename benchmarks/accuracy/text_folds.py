"""brain_search's text against the permuted control, in folds of Pereira's training passages. It scores no test passage.

python benchmarks/accuracy/text_folds.py pereira2018 [--bertscore MODEL] [--set KEY=VALUE]...
"""

import argparse
import warnings

import numpy as np
import torch

import brainzoo
from brainzoo.cli.options import parse_overrides
from brainzoo.data.sentence_controls import split_context
from brainzoo.data.splits import assign_folds
from brainzoo.metrics.statistics import gain_p, holm
from brainzoo.metrics.text import METRICS
from brainzoo.metrics.text_metrics import usable_metrics
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.models.base.sentence_fit import rivals_of
from brainzoo.training.job import Job

FOLDS = 5


def written(decoder: brainzoo.Decoder, test: brainzoo.Dataset) -> list[tuple[str, str, str, str]]:
    """For each trial that has a rival: its group, its continuation, its own text, and the rival's text."""
    backend = decoder.fitted.backend
    assert isinstance(backend, NeuralBackend)
    trials, batch = decoder.fitted.prepare(test)
    prompts, rivals = torch.from_numpy(backend.outputs(batch)), rivals_of(batch)[0]
    contexts, wanted = split_context(trials.table["text"], None)
    own, other = (decoder.model.generate(each, contexts, 1, None) for each in (prompts, prompts[rivals]))
    rows = zip(trials.table["group"], wanted, own, other, strict=True)
    return [row for row, rival in zip(rows, rivals, strict=True) if rival >= 0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("--bertscore", default="sentence-transformers/all-MiniLM-L6-v2")
    parser.add_argument("--set", action="append")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    job = Job.read("brain_search.pereira2018", parse_overrides(arguments.set))
    data = job.training_rows(brainzoo.load_dataset(arguments.data))
    folds, rows = assign_folds(data.groups, None, FOLDS, 0), []
    for fold in range(FOLDS):
        rows += written(brainzoo.Decoder(job.run_config()).fit(data[folds != fold]), data[folds == fold])
    groups, wanted, *texts = map(list, zip(*rows, strict=True))

    metrics = usable_metrics(arguments.bertscore)[0]
    own, other = (
        {
            key: np.array(each)
            for metric in metrics
            for key, each in metric.compute(predictions=side, references=wanted).items()
        }
        for side in texts
    )
    gains = [(own[key] - other[key]) * (-1 if key == "wer" else 1) for key in own]
    corrected = holm([gain_p(each, np.unique(groups, return_inverse=True)[1]) or 0 for each in gains])
    print(f"| {len(rows)} sentences | {' | '.join(METRICS[key] for key in own)} |\n" + "|---" * (1 + len(own)) + "|")
    for name, values in {"Its own recording": own, "A rival's recording": other}.items():
        print(f"| {name} | {' | '.join(f'{each.mean():.3f}' for each in values.values())} |")
    print(f"| p, corrected | {' | '.join(f'{each:.2g}' for each in corrected)} |")


if __name__ == "__main__":
    main()
