"""The headline table: a new person's first trials calibrate a decoder, and their later trials test it.

python benchmarks/new_person.py FOLDER --out runs/new_person
python benchmarks/new_person.py FOLDER --out runs/validation --validation   # for choosing settings

FOLDER holds muse_n170, ssvep_exo, imagery_13ch, p300_speller and eegmmidb; a set that it lacks is skipped. No
checkpoint in a row has seen that row's person, so those that have are rebuilt without them. All that is finished
stays in --out, and is used again: empty it after a change to the code.
"""

import argparse
import json
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from brainzoo import BrainzooError, Dataset, Decoder, Notice, load_dataset, load_pretrained
from brainzoo.common.outputs import write_atomically
from brainzoo.evaluation.candidates import baselines, from_checkpoint
from brainzoo.evaluation.choice import choose
from brainzoo.hub.folder import holds_checkpoint
from brainzoo.metrics.statistics import mean_interval
from brainzoo.models.registry import architectures
from brainzoo.preprocess.cutting import own_timing, reusing_cuts
from brainzoo.sources.load import load_source
from brainzoo.training.config import RunConfig
from brainzoo.training.encoder import pretrain_encoder
from brainzoo.training.finetune import finetune
from brainzoo.training.fit import fit
from brainzoo.training.fitted import Fitted
from brainzoo.training.job import Job
from brainzoo.training.journal import Journal

GENERAL, ALIGNER = "few_trial.general_eeg", "ridge_aligner.thielen2021"
Outcome = dict[str, Any]


def _usual(model: str, recipe: list[Any] | None = None, **arguments: Any) -> RunConfig:
    return RunConfig.resolve({"model": {"name": model, **arguments}, "recipe": recipe})


_EVOKED = {
    "xdawn": _usual("xdawn"),
    "shrinkage LDA": _usual("lda", ["auto", {"name": "features", "kind": "bins", "bins": 16}]),
}
_WIDE = [{"name": "bandpass", "low": 1}, {"name": "resample", "sfreq": 128}, "robust_scale"]
_FLICKERS = (13, 17, 21)


@dataclass(frozen=True)
class Study:
    usual: dict[str, RunConfig]  # the paradigm's methods, of which each row shows the best
    sizes: tuple[int, ...] = (20, 50, 100)
    reserved: int = 100  # the first trials, which are never tested on
    epoch: tuple[float, float] | None = None
    measure: str = "accuracy"
    shipped: str = ""  # the checkpoint of this task, which is rebuilt from the other people


STUDIES = {
    "thielen2021": Study(
        {"spatial filter and templates": Job.read(ALIGNER, {}).run_config().for_scratch()}, shipped=ALIGNER
    ),
    "muse_n170": Study(_EVOKED),
    "ssvep_exo": Study(
        {
            "filter-bank CCA": _usual("filter_bank_cca", _WIDE, frequencies=_FLICKERS),
            **{
                f"tangent space, {name}": _usual(
                    "filter_bank_tangent_space",
                    _WIDE,
                    bands=[(n * hz - 0.5, n * hz + 0.5) for hz in _FLICKERS for n in ns],
                )
                for name, ns in {"three bands": (1,), "with harmonics": (1, 2)}.items()
            },
        },
        sizes=(20, 32, 50),
        reserved=32,
        shipped="few_trial.ssvep_exo",
    ),
    "imagery_13ch": Study(
        {
            "tangent space, mu and beta": _usual("filter_bank_tangent_space", bands=[(8, 13), (13, 30)]),
            "filter-bank CSP": _usual("filter_bank_csp", bands=[(low, low + 4) for low in range(8, 32, 4)]),
        },
        epoch=(0.5, 3.5),
    ),
    "p300_speller": Study(_EVOKED, reserved=240, epoch=(0, 0.8), measure="auc"),
}


def load(name: str, folder: Path) -> Dataset:
    named = {"thielen2021": name, "muse_n170": f"{name}:{folder / name}", "ssvep_exo": f"{name}:{folder / name}"}
    data = load_dataset(named.get(name, folder / name), epoch=STUDIES[name].epoch)
    timing = own_timing(data.used_recordings[0], data)
    return data.grouped_for(timing.seconds)


def encoder_without(name: str, folder: Path, out: Path) -> str:
    """The shipped general encoder, or the same config without this set."""
    job, path = Job.read(GENERAL, {}), out / f"without_{name}"
    assert job.pretraining is not None
    kept = [each for each in job.pretraining.datasets if each.source != name]
    if len(kept) == len(job.pretraining.datasets):
        return GENERAL
    if not holds_checkpoint(path):
        local = [f"{each.source}:{folder / str(each.source)}" for each in kept]
        datasets = [
            load_source(each.model_copy(update={"source": copy}) if (folder / str(each.source)).is_dir() else each)
            for each, copy in zip(kept, local, strict=True)
        ]
        encoder = pretrain_encoder(job.run_config(), job.pretraining, datasets, Journal())
        Decoder(encoder.config, encoder).save_pretrained(path)
    return str(path)


def splits(person: Dataset, study: Study, validation: bool) -> Iterator[tuple[int, Dataset, Dataset]]:
    """For validation the parts swap: later trials calibrate, and those that are never tested on are scored."""
    first, later = person.calibration_split(study.reserved)
    pool = later if validation else person
    for size in study.sizes:
        test = first if validation else person.calibration_split(max(size, study.reserved))[1]
        calibration = pool[:size]
        if len(set(calibration.labels)) < len(person.classes):
            # Where each class is repeated in a row, the first trials would lack most. So they are taken in turns.
            labels = pool[: study.reserved].labels
            turns = [np.count_nonzero(labels[:at] == label) for at, label in enumerate(labels)]
            calibration = pool[np.sort(np.argsort(turns, kind="stable")[:size])]
        if len(calibration) == size and len(test):
            yield size, calibration, test


def ours(data: Dataset, subject: str, study: Study, encoder_name: str, validation: bool) -> Outcome:
    encoder, others = load_pretrained(encoder_name).fitted, data[data.table["subject"] != subject]
    with_others = finetune(encoder, others, encoder.config, "new", Journal())
    of_task = with_others if study.shipped != ALIGNER else fit(Job.read(ALIGNER, {}).run_config(), others, Journal())
    assert not with_others.count_seen(data.subject(subject)) + of_task.count_seen(data.subject(subject))
    starts = [(study.shipped, of_task)] * bool(study.shipped) + [(GENERAL, encoder)]

    def auto(calibration: Dataset) -> tuple[str, Fitted]:
        candidates = [from_checkpoint(name, start, "auto", {}) for name, start in starts]
        choice = choose([*candidates, *baselines(calibration, {})], calibration)
        return choice.name, choice.decoder.fitted

    outcome: Outcome = {}
    for size, calibration, test in splits(data.subject(subject), study, validation):
        chosen, decoder = auto(calibration)
        decoders = {
            "auto": decoder,
            "general": finetune(encoder, calibration, encoder.config, "new", Journal()),
            "others": finetune(with_others, calibration, encoder.config, "same", Journal()),
            "zero-shot": with_others,
            "scratch": fit(encoder.config, calibration, Journal()),
        }
        row = {name: each.score(test)[study.measure] for name, each in decoders.items()}
        rng = np.random.default_rng([size, *subject.encode()])
        shuffled = [each.with_columns(label=rng.permutation(each.labels)) for each in (calibration, test)]
        control = auto(shuffled[0])[1].score(shuffled[1])
        row |= {"shuffled": control[study.measure], "chance": 0.5 if study.measure == "auc" else control.chance}
        rows, probabilities = decoder.probabilities(test)
        truth = test.labels[rows]
        weights = 1 / np.array([np.count_nonzero(truth == label) for label in truth])
        is_right = np.array(decoder.labels)[probabilities.argmax(axis=1)] == truth
        row |= {
            "sure": np.average(probabilities.max(axis=1), weights=weights),
            "right": np.average(is_right, weights=weights),
        }
        outcome[str(size)] = row | {"chosen": chosen}
    return outcome


def classics(data: Dataset, subject: str, study: Study, _: str, validation: bool) -> Outcome:
    models = {name: _usual(name) for name, each in architectures().items() if not each.neural} | study.usual
    outcome: Outcome = {}
    for size, calibration, test in splits(data.subject(subject), study, validation):
        for name, config in models.items():
            try:
                score = fit(config, calibration, Journal()).score(test)[study.measure]
            except BrainzooError:  # some need more than one trial of each class
                score = None
            outcome.setdefault(str(size), {})[name] = score
    return outcome


def cached(path: Path, measure: Callable[..., Outcome], name: str, folder: Path, subject: str, *rest: Any) -> Outcome:
    if not path.exists():
        with warnings.catch_warnings(), reusing_cuts():
            warnings.simplefilter("ignore")
            outcome = measure(load(name, folder), subject, STUDIES[name], *rest)
        write_atomically(path, json.dumps(outcome).encode())
    return json.loads(path.read_text())


def show(results: dict[tuple[str, int], list[Outcome]]) -> None:
    def mean(people: list[Outcome], key: str) -> float:
        return float(np.mean([-np.inf if each[key] is None else each[key] for each in people]))

    def best(people: list[Outcome], names: Any) -> str:
        return max(names, key=lambda name: mean(people, name))

    def gain(people: list[Outcome], key: str, over: str) -> str:
        gains = np.array([each[key] - each[over] for each in people])
        return f"{gains.mean():+.3f} ± {np.ptp(mean_interval(gains)) / 2:.3f}"

    own = [name for name, each in architectures().items() if not each.neural]
    tables: dict[str, list[str]] = {
        "`auto` | From scratch | Usual method | Best classic model | Shuffled labels | Chance | `auto` over usual": [],
        "From scratch | General encoder | Its gain | With other people | Their gain | Other people alone": [],
        "`auto` chose | Mean probability of its answer | Balanced accuracy": [],
    }
    for (name, size), people in results.items():
        usual, classic = best(people, STUDIES[name].usual), best(people, own)
        cell = {key: f"{mean(people, key):.3f}" for key in people[0] if key != "chosen"}
        chosen = ", ".join(f"`{model}` {count}" for model, count in Counter(each["chosen"] for each in people).items())
        rows = [
            [
                cell["auto"],
                cell["scratch"],
                f"{cell[usual]} {usual}",
                f"{cell[classic]} `{classic}`",
                cell["shuffled"],
                cell["chance"],
                gain(people, "auto", usual),
            ],
            [
                cell["scratch"],
                cell["general"],
                gain(people, "general", "scratch"),
                cell["others"],
                gain(people, "others", "scratch"),
                cell["zero-shot"],
            ],
            [chosen, cell["sure"], cell["right"]],
        ]
        title = f"`{name}`{', AUC' * (STUDIES[name].measure == 'auc')}"
        for lines, row in zip(tables.values(), rows, strict=True):
            lines.append(f"| {title} | {size} | {' | '.join(row)} |")
    for header, lines in tables.items():
        print(f"| Set | Trials | {header} |", "|---" * (header.count("|") + 3) + "|", *lines, "", sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--validation", action="store_true", help="score only trials that are never tested on")
    parser.add_argument("--sets", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore", Notice)

    results: dict[tuple[str, int], list[Outcome]] = {}
    for name in options.sets:
        if name != "thielen2021" and not (options.folder / name).is_dir():
            print(f"{options.folder} has no {name}.")
            continue
        encoder, subjects = encoder_without(name, options.folder, options.out), load(name, options.folder).subjects
        cells = options.out / ("validation" if options.validation else "test")
        parts = Parallel(options.jobs)(
            delayed(cached)(
                cells / f"{name}.{subject}.{measure.__name__}.json",
                measure,
                name,
                options.folder,
                subject,
                encoder,
                options.validation,
            )
            for subject in subjects
            for measure in (ours, classics)
        )
        for first, second in zip(parts[::2], parts[1::2], strict=True):
            for size in first:
                results.setdefault((name, int(size)), []).append(first[size] | second[size])
    show(results)


if __name__ == "__main__":
    main()
