"""Adapting without labels on real recordings: with planted changes, with none, and on one class alone.

python benchmarks/accuracy/another_day.py FOLDER planted|notices|adding|repeats [SET ...]

FOLDER holds the datasets by their names. Every second person, from the first on, shaped the design, so the tables
take the others.
"""

import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from studies import STUDIES, load

import brainzoo
from brainzoo import Dataset, Decoder
from brainzoo.common.errors import collect_notices

MOST_PEOPLE, MOST_TRIALS = 6, 200


def people(name: str, folder: Path, most: int = MOST_PEOPLE) -> Iterator[tuple[Dataset, Dataset]]:
    data = load(name, folder)
    for subject in data.subjects[1::2][:most]:
        first, later = data.subject(subject).calibration_split(STUDIES[name].reserved)
        if len(later):
            yield first, later


def changes(n_channels: int, seed: int) -> dict[str, np.ndarray]:
    random, same = np.random.default_rng(seed), np.eye(n_channels)
    one, other = random.choice(n_channels, 2, replace=False)
    order = np.arange(n_channels)
    order[[one, other]] = other, one
    return {
        "none": same,
        "one gain": same * np.where(np.arange(n_channels) == one, 2.5, 1),
        "all gains": same * np.exp(random.normal(0, 0.4, n_channels)),
        "mixing": same + 0.5 * random.standard_normal(same.shape) / n_channels**0.5,
        "average reference": same - 1 / n_channels,
        "one electrode as reference": same - same[one],
        "swap": same[order],
    }


def mixed(trials: Dataset, matrix: np.ndarray) -> Dataset:
    return trials.map(lambda each, _: (replace(each, samples=matrix @ each.signal), None))


def planted(decoder: Decoder, later: Dataset, seed: int) -> Iterator[tuple[str, Decoder, Dataset]]:
    """After the filters, which are linear, so that each recording is cleaned once."""
    recipe = decoder.fitted.recipe
    trials, on_cut = recipe.select(recipe.cut(later)), Decoder(decoder.config, decoder.fitted.for_cut_trials())
    for name, matrix in changes(len(decoder.channels), seed).items():
        if "reference" not in name or decoder.channels[0].type not in ("hbo", "hbr"):
            yield name, on_cut, mixed(trials, matrix)


def decoders(name: str, first: Dataset) -> list[Decoder]:
    return [brainzoo.choose_decoder(first).decoder, Decoder(next(iter(STUDIES[name].usual.values()))).fit(first)]


def balanced(decoder: Decoder, trials: Dataset, adapt: bool | str = False) -> float:
    is_right = decoder.predict(trials, adapt=adapt) == trials.labels
    return float(np.mean([is_right[trials.labels == label].mean() for label in set(trials.labels)]))


def planted_table(name: str, folder: Path) -> None:
    rows = defaultdict(list)
    for seed, (first, later) in enumerate(people(name, folder)):
        for decoder in decoders(name, first):
            for change, own, trials in planted(decoder, later[:MOST_TRIALS], seed):
                looks_back = change in ("none", "mixing") and not own.fitted.settles_anew
                past = balanced(own, trials, "past") if looks_back else np.nan
                rows[change].append([balanced(own, trials), balanced(own, trials, True), past])
                if change == "none":
                    alone = [trials[trials.labels == label] for label in trials.classes[:2]]
                    scores = [
                        [balanced(own, each, adapt) for adapt in (False, True)] + [np.nan]
                        for each in alone
                        if len(each)
                    ]
                    rows["one class alone"].append(np.mean(scores, axis=0).tolist())
    for change, scores in rows.items():
        print(name, change, len(scores), *np.nanmean(scores, axis=0).round(4), sep="\t", flush=True)


def notices_table(name: str, folder: Path) -> None:
    """Each later recording is a run. One that stands alone is parted into runs of 100 trials."""
    words = {"gain": "gain has", "reference": "reference", "swap": "swapped", "mixing": "mixed", "none": "The signal"}
    named, counts = Counter[str](), Counter[str]()
    for seed, (first, later) in enumerate(people(name, folder, 30)):
        decoder = brainzoo.create_model("lda", recipe=["auto", "features"]).fit(first)
        runs = [rows for rows, _ in later.rows_by_recording()]
        runs = runs if len(runs) > 1 else np.array_split(runs[0], max(1, len(later) // 100))
        for number, rows in enumerate(each for each in runs if len(each) >= 8):
            for change, own, trials in planted(decoder, later[rows], seed):
                with collect_notices(lambda _: None) as notices:
                    own.predict(trials)
                word = next(word for key, word in words.items() if key in change)
                counts[change] += 1
                named[change] += any(word in each for each in notices)
                if number:
                    break
    for change, count in counts.items():
        print(name, change, named[change], count, sep="\t", flush=True)


def adding_table(name: str, folder: Path) -> None:
    scores = []
    for first, later in people(name, folder):
        if len(later) > 20:
            encoder, (more, test) = brainzoo.load_pretrained(STUDIES[name].encoder), (later[:10], later[10:])
            tuned = encoder.finetune(first)
            made = (tuned, tuned.add_trials(more), encoder.finetune(Dataset.rejoin([first, more])))
            scores.append([np.mean(each.predict(test) == test.labels) for each in made])
    print(name, "first, added, at once", len(scores), *np.mean(scores, axis=0).round(4), sep="\t", flush=True)


def repeats_table(name: str, folder: Path) -> None:
    """Each presentation of thielen2021 is five repeats of one code."""
    data, curves = load(name, folder), []
    for subject in data.subjects:
        first, later = data.subject(subject).calibration_split(STUDIES[name].reserved)
        later = later.with_columns(group=np.arange(len(later)) // 5)
        scores = brainzoo.create_model("few_trial").fit(first).evaluate_repeats(later, sure=0.95)
        points = (*scores.curve, scores.when_sure)
        curves.append([[each.repeats, each.accuracy, each.permuted, each.bits_per_minute] for each in points if each])
    print("repeats, accuracy, shuffled, bits a minute", np.mean(curves, axis=0).round(3), sep="\n")


def main() -> None:
    warnings.simplefilter("ignore")
    folder, table, *names = sys.argv[1:]
    make = {"planted": planted_table, "notices": notices_table, "adding": adding_table, "repeats": repeats_table}[table]
    for name in names or (["thielen2021"] if table == "repeats" else STUDIES):
        make(name, Path(folder))


if __name__ == "__main__":
    main()
