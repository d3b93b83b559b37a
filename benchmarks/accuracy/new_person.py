"""The headline table: a new person's first trials calibrate a decoder, and their later trials test it.

python benchmarks/accuracy/new_person.py FOLDER --out runs/new_person
python benchmarks/accuracy/new_person.py FOLDER --out runs/validation --validation   # for choosing settings

FOLDER holds the sets of studies.py, and eegmmidb; a set that it lacks is skipped. No checkpoint in a row has seen that
row's person, so those that have are rebuilt without them. All that is finished stays in --out, and is used again:
empty it after a change to the code. The README's figure is drawn there too.
"""

import argparse
import json
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from sklearn.covariance import ledoit_wolf
from sklearn.linear_model import LogisticRegression
from studies import STUDIES, Study, load, source_of, splits, usual

from brainzoo import BrainzooError, Dataset, Decoder, Notice, load_pretrained
from brainzoo.common.outputs import write_atomically
from brainzoo.experiments.new_person.candidates import Candidate, baselines, from_checkpoint, task_checkpoints
from brainzoo.experiments.new_person.choice import choose
from brainzoo.hub.folder import holds_checkpoint
from brainzoo.metrics.statistics import mean_interval
from brainzoo.models.base.registry import architectures
from brainzoo.preprocess.cutting import own_timing, reusing_cuts
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources.load import load_source
from brainzoo.training.config import RunConfig
from brainzoo.training.finetune import finetune, fit_from
from brainzoo.training.fit import fit
from brainzoo.training.fitted import Fitted
from brainzoo.training.job import Job
from brainzoo.training.journal import Journal
from brainzoo.training.pretraining.on_episodes import pretrain_encoder, without_people
from brainzoo.training.pretraining.on_one_task import pretrain_task

_N_FOLDS = 5  # of many people, who then share what is trained on the others
_OWN_WEIGHTS = (10, 30, 100, 300, 1000)
Outcome = dict[str, Any]


def pretraining_data(job: Job, folder: Path, without: str = "") -> list[Dataset]:
    assert job.pretraining is not None
    kept = [each for each in job.pretraining.datasets if each.source != without]
    return [load_source(each.model_copy(update={"source": source_of(str(each.source), folder)})) for each in kept]


def stored(path: Path, make: Callable[[], Fitted]) -> Fitted:
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{path}.lock"):
        if not holds_checkpoint(path):
            made = make()
            Decoder(made.config, made).save_pretrained(path)
    return load_pretrained(path).fitted


def encoder_without(name: str, folder: Path, out: Path) -> Fitted:
    """The shipped general encoder, or the same config without this set."""
    job = Job.read(STUDIES[name].encoder, {})
    plan = job.pretraining
    assert plan is not None
    if all(each.source != name for each in plan.datasets):
        return load_pretrained(STUDIES[name].encoder).fitted
    return stored(
        out / f"without_{name}",
        lambda: pretrain_encoder(job.run_config(), plan, pretraining_data(job, folder, name), Journal()),
    )


def encoder_within(shipped: Fitted, study: Study) -> Fitted:
    """The encoder that `shipped` was fine-tuned from. Fine-tuning leaves its weights as they are."""
    encoder = load_pretrained(study.encoder)
    encoder.model.shared().load_state_dict(Decoder(shipped.config, shipped).model.shared().state_dict())
    return replace(encoder.fitted, history=shipped.history[:-1], seen=np.zeros(0, np.int64))


def shipped_without(study: Study, others: Dataset, new: Dataset, folder: Path) -> Fitted:
    """The checkpoint of this task, rebuilt as its config says, but without the `new` people."""
    job, start = Job.read(study.shipped, {}), None
    if job.pretraining and all(each.source != others.origin.name for each in job.pretraining.datasets):
        start = encoder_within(load_pretrained(study.shipped).fitted, study)
    elif job.pretraining:
        datasets = without_people(pretraining_data(job, folder), new)
        start = pretrain_encoder(job.run_config(), job.pretraining, datasets, Journal())
    return fit_from(start, job.run_config(), others, Journal())


def ours(data: Dataset, subject: str, study: Study, folder: Path, out: Path, validation: bool) -> Outcome:
    name, people = next(key for key, each in STUDIES.items() if each is study), data.subjects
    new = people[people.index(subject) % _N_FOLDS :: _N_FOLDS] if len(people) > 4 * _N_FOLDS else (subject,)
    encoder, others = encoder_without(name, folder, out), data[~np.isin(data.table["subject"], new)]
    with_others = of_task = stored(
        out / f"{name}.others.{new[0]}", lambda: finetune(encoder, others, encoder.config, "new", Journal())
    )
    if study.shipped:
        of_task = stored(
            out / f"{name}.shipped.{new[0]}", lambda: shipped_without(study, others, data.subject(*new), folder)
        )
    assert not with_others.count_seen(data.subject(subject)) + of_task.count_seen(data.subject(subject))
    starts = [(study.shipped, of_task)] * bool(study.shipped) + [(study.encoder, encoder)]

    def auto(calibration: Dataset) -> tuple[str, Fitted]:
        candidates = [from_checkpoint(name, start, "auto", {}) for name, start in starts]
        candidates[-1:-1] = filter(is_new, task_checkpoints(calibration, "auto", {}))
        choice = choose([*candidates, *baselines(calibration, {})], calibration)
        return choice.name, choice.decoder.fitted

    def is_new(candidate: Candidate) -> bool:
        assert candidate.pretrained is not None
        return all(each.origin.name != name for each in candidate.pretrained.history)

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


def no_labels(data: Dataset, subject: str, study: Study, folder: Path, _: Path, validation: bool) -> Outcome:
    """The checkpoint of the set's task for any cap, on the same test trials. One that has met the set is rebuilt."""
    if not study.task:
        return {}
    name, known = next(key for key, each in STUDIES.items() if each is study), load_pretrained(study.task).fitted
    if data.origin.identify(subject) in known.trained_on:
        known = task_without(study.task, name, data.subjects.index(subject) % _N_FOLDS, folder)
    assert not known.count_seen(data.subject(subject))
    test = next(splits(data.subject(subject), study, validation))[2]
    return {"score": known.score(test.relabel(study.as_task) if study.as_task else test)[study.measure]}


@cache
def task_without(task: str, name: str, fold: int, folder: Path) -> Fitted:
    job, data = Job.read(task, {}), load(name, folder)
    assert job.pretraining is not None
    datasets = without_people(pretraining_data(job, folder), data.subject(*data.subjects[fold::_N_FOLDS]))
    return pretrain_task(job.run_config(), job.pretraining, datasets)


def classics(data: Dataset, subject: str, study: Study, _: Path, __: Path, validation: bool) -> Outcome:
    models = {name: usual(name) for name, each in architectures().items() if not each.neural} | study.usual
    outcome: Outcome = {}
    for size, calibration, test in splits(data.subject(subject), study, validation):
        for name, config in models.items():
            try:
                score = fit(config, calibration, Journal()).score(test)[study.measure]
            except BrainzooError:  # some need more than one trial of each class
                score = None
            outcome.setdefault(str(size), {})[name] = score
        if study.pooled:
            outcome[str(size)] |= pooled(study.pooled, data[data.table["subject"] != subject], calibration, test)
    return outcome


def pooled(config: RunConfig, others: Dataset, calibration: Dataset, test: Dataset) -> dict[str, float]:
    """One logistic regression on everybody's trials. Each person's own trials set their scale, or their whitening."""
    recipe, timing = Recipe(config.recipe), own_timing(calibration.used_recordings[0], calibration)

    def features(data: Dataset) -> tuple[np.ndarray, np.ndarray]:
        cut = recipe.cut(data, timing)[0]
        return recipe.fit(cut, timing, Montages.of(cut))[1].stack(np.float64), cut.labels

    def normalised(values: np.ndarray, like: np.ndarray, whitens: bool) -> np.ndarray:
        values, like = ((each - like.mean(axis=0)) / (like.std(axis=0) + 1e-12) for each in (values, like))
        if whitens:
            variances, axes = np.linalg.eigh(ledoit_wolf(np.hstack(list(like)).T)[0])
            values = axes / np.sqrt(variances) @ axes.T @ values
        return values.reshape(len(values), -1)

    (own, labels), (tested, truth) = features(calibration), features(test)
    theirs, scores = [features(others.subject(subject)) for subject in others.subjects], {}
    everybody = np.concatenate([labels, *(each for _, each in theirs)])
    for whitens, weight in product((False, True), _OWN_WEIGHTS):
        rows = np.vstack([normalised(each, each, whitens) for each in (own, *(each for each, _ in theirs))])
        weights = np.where(np.arange(len(rows)) < len(own), weight, 1) / weight
        model = LogisticRegression(C=0.1, max_iter=1000).fit(rows, everybody, weights)
        name = f"pooled, {'whitened' if whitens else 'scaled'}, own trials x{weight}"
        scores[name] = model.score(normalised(tested, own, whitens), truth)
    return scores


def cached(path: Path, measure: Callable[..., Outcome], name: str, folder: Path, subject: str, *rest: Any) -> Outcome:
    if not path.exists():
        with warnings.catch_warnings(), reusing_cuts():
            warnings.simplefilter("ignore")
            outcome = measure(load(name, folder), subject, STUDIES[name], folder, *rest)
        write_atomically(path, json.dumps(outcome).encode())
    return json.loads(path.read_text())


def mean(people: list[Outcome], key: str) -> float:
    return float(np.mean([-np.inf if each[key] is None else each[key] for each in people]))


def best(people: list[Outcome], names: Any) -> str:
    return max(sorted(names), key=lambda name: mean(people, name))


def show(results: dict[tuple[str, int], list[Outcome]]) -> None:
    def gain(people: list[Outcome], key: str, over: str) -> str:
        gains = np.array([each[key] - each[over] for each in people])
        return f"{gains.mean():+.3f} ± {np.ptp(mean_interval(gains)) / 2:.3f}"

    own = {name for name, each in architectures().items() if not each.neural}
    tables: dict[str, list[str]] = {
        "`auto` | From scratch | Usual method | Best classic model | Shuffled labels | Chance | `auto` over usual": [],
        "From scratch | General encoder | Its gain | With other people | Their gain | Other people alone": [],
        "`auto` chose | Mean probability of its answer | Balanced accuracy": [],
        "`auto` | Linear model with other people | `auto` over it": [],
    }
    for (name, size), people in results.items():
        usual, classic = best(people, STUDIES[name].usual), best(people, own & people[0].keys())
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
        if linear := [key for key in people[0] if key.startswith("pooled")]:
            rows.append([cell["auto"], f"{cell[(top := best(people, linear))]} {top}", gain(people, "auto", top)])
        title = f"`{name}`{', AUC' * (STUDIES[name].measure == 'auc')}"
        for lines, row in zip(tables.values(), rows, strict=False):
            lines.append(f"| {title} | {size} | {' | '.join(row)} |")
    for header, lines in tables.items():
        print(f"| Set | Trials | {header} |", "|---" * (header.count("|") + 3) + "|", *lines, "", sep="\n")


def show_at_zero(at_zero: dict[str, list[float]], results: dict[tuple[str, int], list[Outcome]]) -> None:
    print(
        "| Set | Checkpoint | No labels | 95% interval | Chance | `auto` with 20 labels |", "|---" * 6 + "|", sep="\n"
    )
    for name, scores in at_zero.items():
        study, people = STUDIES[name], results[name, 20]
        low, high = np.clip(mean_interval(np.array(scores)), 0, 1)
        cells = [f"`{name}`{', AUC' * (study.measure == 'auc')}", f"`{study.task}`", f"{np.mean(scores):.3f}"]
        cells += [f"{low:.3f} to {high:.3f}", f"{mean(people, 'chance'):.3f}", f"{mean(people, 'auto'):.3f}"]
        print(f"| {' | '.join(cells)} |")


def draw(results: dict[tuple[str, int], list[Outcome]], at_zero: dict[str, list[float]], path: Path) -> None:
    """Accuracy against the number of trials, with a panel for each set."""
    names = list(dict.fromkeys(name for name, _ in results))
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    *panels, spare = figure.subplots(2, len(names) // 2 + 1, sharey=True).ravel()
    for name, axes in zip(names, panels, strict=False):
        by_size = {size: people for (own, size), people in results.items() if own == name}
        for label, (keys, style) in {
            "brainzoo's choice (auto)": (["auto"], "o-C0"),
            "No pretraining": (["scratch"], ".--C0"),
            "The usual method": (list(STUDIES[name].usual), "s-C1"),
            "Chance": (["chance"], ":k"),
        }.items():
            axes.plot(list(by_size), [mean(each, best(each, keys)) for each in by_size.values()], style, label=label)
        if name in at_zero:
            start = np.mean(at_zero[name])
            axes.plot([0, min(by_size)], [start, mean(by_size[min(by_size)], "auto")], "-C0")
            axes.plot([0], [start], "*C2", markersize=12, label="No calibration")
        title = f"{STUDIES[name].title}{' (AUC)' * (STUDIES[name].measure == 'auc')}"
        axes.set_title(f"{title}\n{len(next(iter(by_size.values())))} people", fontsize=10)
        axes.set(xticks=[0, *by_size], xlim=(-7, max(by_size) + 5), ylim=(0, 1))
    spare.axis("off")
    lines = {line.get_label(): line for axes in panels for line in axes.get_legend_handles_labels()[0]}
    spare.legend(lines.values(), lines, loc="center", frameon=False)
    figure.supxlabel("Calibration trials from the new person")
    figure.supylabel("Accuracy on their later trials")
    figure.savefig(path, dpi=100)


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
    at_zero: dict[str, list[float]] = {}
    for name in options.sets:
        if name != "thielen2021" and not (options.folder / name).is_dir():
            print(f"{options.folder} has no {name}.")
            continue
        subjects = load(name, options.folder).subjects
        cells = options.out / ("validation" if options.validation else "test")
        parts = Parallel(options.jobs)(
            delayed(cached)(
                cells / f"{name}.{subject}.{measure.__name__}.json",
                measure,
                name,
                options.folder,
                subject,
                options.out,
                options.validation,
            )
            for subject in subjects
            for measure in (ours, classics, no_labels)
        )
        if STUDIES[name].task:
            at_zero[name] = [each["score"] for each in parts[2::3]]
        for first, second in zip(parts[::3], parts[1::3], strict=True):
            for size in first:
                results.setdefault((name, int(size)), []).append(first[size] | second[size])
    show(results)
    show_at_zero(at_zero, results)
    draw(results, at_zero, options.out / "new_person.png")


if __name__ == "__main__":
    main()
