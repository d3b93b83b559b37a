"""EEGSym's pretrained weights on `imagery_13ch`, beside `auto`, as in the new-person table.

python benchmarks/accuracy/eegsym.py FOLDER [--weights FOLDER]
python benchmarks/accuracy/eegsym.py FOLDER --validation   # compares ways to fine-tune, and scores no test trial
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from studies import STUDIES, load, splits

import brainzoo
from brainzoo import Dataset, Decoder
from brainzoo.metrics.statistics import mean_interval
from brainzoo.training.fit import fit
from brainzoo.training.journal import Journal

NAME = "imagery_13ch"
Makers = dict[str, Callable[[Dataset], Decoder]]


def anchored(pretrained: Decoder, anchor: float, epochs: int) -> Callable[[Dataset], Decoder]:
    start = Decoder(pretrained.config.with_changes({"model.anchor": anchor}), pretrained.fitted)
    return partial(start.finetune, epochs=epochs, folds=0)


def contestants(checkpoints: dict[str, Decoder], validation: bool) -> Makers:
    makers: Makers = {}
    for name, pretrained in checkpoints.items():
        makers[f"`{name}`, zero-shot"] = partial(lambda decoder, _: decoder, pretrained)
        if not validation:
            makers[f"`{name}`, fine-tuned"] = pretrained.finetune
            continue
        makers |= {f"`{name}`, anchor {each}": anchored(pretrained, each, 0) for each in (0.3, 3, 30)}
        makers[f"`{name}`, anchor 3 and 5 epochs"] = anchored(pretrained, 3, 5)
    if not validation:
        makers["`auto`"] = lambda trials: brainzoo.choose_decoder(trials).decoder
        usual = STUDIES[NAME].usual["tangent space, mu and beta"]
        makers["Tangent space, mu and beta"] = lambda trials: Decoder(usual, fit(usual, trials, Journal()))
    return makers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--weights", help="a folder with the authors' two files, in place of fetching them")
    parser.add_argument("--validation", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    copy = f":{arguments.weights}" if arguments.weights else ""
    checkpoints = {name: brainzoo.load_pretrained(name + copy) for name in brainzoo.list_models("eegsym*", True)}
    data = load(NAME, arguments.folder)
    for name, make in contestants(checkpoints, arguments.validation).items():
        accuracies, permuted = defaultdict(list), []
        for subject in data.subjects:
            for size, calibration, test in splits(data.subject(subject), STUDIES[NAME], arguments.validation):
                scores = make(calibration).fitted.score(test)
                accuracies[size].append(scores.accuracy)
                permuted.append(scores.permuted)
        cells = [f"{np.mean(each):.3f}" for each in accuracies.values()]
        low, high = mean_interval(np.array(accuracies[max(accuracies)]))
        print(f"| {name} | {' | '.join(cells)} | {low:.3f} to {high:.3f} | {np.mean(permuted):.3f} |", flush=True)


if __name__ == "__main__":
    main()
