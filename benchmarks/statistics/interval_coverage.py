"""How often each 95% interval that brainzoo prints holds the truth, on simulated data.

python benchmarks/statistics/interval_coverage.py

The benchmark's own splits and scoring are used, around a quick classifier: the nearest class mean. The truth is what
its fitted models score on endless new trials, averaged over runs, or one half where there is no signal.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

import brainzoo
from brainzoo.data.folds import folds_of_people
from brainzoo.experiments.benchmark.label_scoring import interval_of, subjects_interval
from brainzoo.experiments.benchmark.plan import Plan, make_plan
from brainzoo.experiments.benchmark.protocols import Split, units_of
from brainzoo.experiments.benchmark.truth import Truth
from brainzoo.metrics.classification import FOLD_DEPENDENCE, accuracy_interval, fold_scores
from brainzoo.metrics.forecast import score_forecasts
from brainzoo.metrics.people import score_people
from brainzoo.metrics.ranking import score_ranking
from brainzoo.metrics.wins import score_wins, win_shares

TRIALS, FEATURES, CALIBRATION = 80, 12, 40
Draw = Callable[[np.random.Generator], tuple[Any, float]]  # an interval, and what it should hold on average


@cache
def design(protocol: str, people: int) -> tuple[Plan, Truth, list[Split]]:
    rows = np.arange(people * TRIALS)
    columns = {"subject": rows // TRIALS, "session": rows % TRIALS // CALIBRATION}
    data = brainzoo.load_dataset(rows[:, None, None] * 1.0, rows % 2, sfreq=1, **columns)
    plan = make_plan({"models": ["lda"], "protocol": protocol, "trials": CALIBRATION}, {})
    return plan, Truth.of(data, False), [split for unit in units_of(data, plan, 0) for split in unit]


def predictions(
    protocol: str, people: int, effect: float, rng: np.random.Generator, n_used: int = FEATURES
) -> tuple[np.ndarray, np.ndarray, Truth, float]:
    """The tested rows, their predicted classes, the trials' truth, and the models' accuracy on new trials."""
    _, truth, splits = design(protocol, people)
    signs = 2 * truth.targets - 1
    patterns = np.repeat(effect * (1 + 0.5 * rng.standard_normal((people, FEATURES))) / FEATURES**0.5, TRIALS, axis=0)
    signal = rng.standard_normal(patterns.shape) + signs[:, None] * patterns
    answers, margins = np.full(len(signs), -1), np.zeros(len(signs))
    for split in splits:
        train = np.concatenate([split.train, *([] if split.calibration is None else [split.calibration])])
        weights = signs[train] @ signal[train] * (np.arange(FEATURES) < n_used)
        answers[split.test] = signal[split.test] @ weights > 0
        margins[split.test] = patterns[split.test] @ weights / np.linalg.norm(weights)
    rows = np.flatnonzero(answers >= 0)
    return rows, answers[rows], truth, float(stats.norm.cdf(margins[rows]).mean())


def by_subject(rows: np.ndarray, answers: np.ndarray, truth: Truth) -> dict[str, dict[str, float]]:
    correct, subjects = answers == truth.targets[rows], truth.subjects[rows]
    return {name: {"accuracy": correct[subjects == name].mean()} for name in np.unique(subjects)}


def leaderboard(protocol: str, people: int, effect: float, rng: np.random.Generator) -> tuple[Any, float]:
    rows, answers, truth, expected = predictions(protocol, people, effect, rng)
    plan = design(protocol, people)[0]
    correct = answers == truth.targets[rows]
    found = interval_of(by_subject(rows, answers, truth), correct, rows, truth, plan)
    if found["interval_over"] == "trials":  # it speaks of these people alone, so each run has a truth of its own
        return np.array(found["interval"]) - expected, 0
    return found["interval"], expected


def comparison(protocol: str, people: int, effect: float, rng: np.random.Generator) -> tuple[Any, float]:
    seed, accuracies, expected = rng.integers(2**32), [], []
    for n_used in (FEATURES, FEATURES // 2):
        rows, answers, truth, own = predictions(protocol, people, effect, np.random.default_rng(seed), n_used)
        accuracies.append(np.array([each["accuracy"] for each in by_subject(rows, answers, truth).values()]))
        expected.append(own)
    return subjects_interval(accuracies[0] - accuracies[1], design(protocol, people)[0]), expected[0] - expected[1]


def card(people: int, effect: float, rng: np.random.Generator) -> tuple[Any, float]:
    rows, answers, truth, expected = predictions("cross_subject", people, effect, rng)
    return fold_scores(truth.targets[rows], answers, truth.subjects[rows]).interval, expected


def held_out(n_groups: int, effect: float, rng: np.random.Generator) -> tuple[Any, float]:
    groups, spread = np.arange(TRIALS) * n_groups // TRIALS, 0.5 * (n_groups < TRIALS)
    correct = rng.standard_normal(TRIALS) + spread * rng.standard_normal(n_groups)[groups] + effect > 0
    return accuracy_interval(correct, groups), stats.norm.cdf(effect / np.hypot(1, spread))


def in_repeats(n_runs: int, effect: float, rng: np.random.Generator) -> tuple[Any, float]:
    """Each class is shown five times in a row, and those trials share half of their noise."""
    shown = np.concatenate([rng.permutation(8) % 2 for _ in range(3)])
    rows, signs = np.arange(5 * len(shown)), np.repeat(2 * shown - 1, 5)
    data = brainzoo.load_dataset(rows[:, None, None] * 1.0, signs, sfreq=1, run=rows * n_runs // len(rows))
    plan, pattern = make_plan({"models": ["lda"]}, {}), np.full(FEATURES, effect / FEATURES**0.5)
    noise = rng.standard_normal((len(rows), FEATURES)) + rng.standard_normal((len(shown), FEATURES))[rows // 5]
    signal, correct, margins = noise / np.sqrt(2) + signs[:, None] * pattern, np.zeros(len(rows)), np.zeros(len(rows))
    for split in units_of(data, plan, 0)[0]:
        weights = signs[split.train] @ signal[split.train]
        correct[split.test] = signs[split.test] * (signal[split.test] @ weights) > 0
        margins[split.test] = pattern @ weights / np.linalg.norm(weights)
    scores, truth = {data.subjects[0]: {"accuracy": correct.mean()}}, Truth.of(data, False, is_sound=True)
    return np.array(interval_of(scores, correct, rows, truth, plan)["interval"]) - stats.norm.cdf(margins).mean(), 0


def of_people(n_people: int, per: str, in_folds: bool, effect: float, rng: np.random.Generator) -> tuple[Any, float]:
    """Each person has one class and ten windows, which share half of their noise."""
    who = np.repeat(np.arange(n_people * (1 if in_folds else 2)), 10)
    signs, pattern = 2 * (who % 2) - 1, np.full(FEATURES, effect / FEATURES**0.5)
    noise = rng.standard_normal((len(who), FEATURES)) + rng.standard_normal((who.max() + 1, FEATURES))[who]
    signal, folds = noise / np.sqrt(2) + signs[:, None] * pattern, folds_of_people(who, signs, 5, 0)
    outputs, margins = np.zeros(len(who)), np.zeros(len(who))
    for test in [folds == fold for fold in range(5)] if in_folds else [who < n_people]:
        weights = signs[~test] @ signal[~test]
        outputs[test], margins[test] = (each @ weights / np.linalg.norm(weights) for each in (signal[test], pattern))
    tested = who < n_people
    # Linear in the output, so that a person's answer is the sign of their mean output, whose spread is known.
    probabilities, true = 0.5 + np.outer(outputs[tested], [-0.01, 0.01]), signs[tested].astype(str)
    scores = score_people(true, probabilities, ["-1", "1"], who[tested], FOLD_DEPENDENCE if in_folds else 1)
    spread, scores = (np.sqrt(0.5 + 0.5 / 10), scores.for_people()) if per == "person" else (1, scores)
    return scores.interval, stats.norm.cdf(margins[tested] / spread).mean()


def sentences(measure: str, effect: float, rng: np.random.Generator) -> tuple[Any, float]:
    own, groups = np.arange(TRIALS), np.arange(TRIALS) // 4
    fits = rng.standard_normal((TRIALS, TRIALS)) + effect * np.eye(TRIALS)
    rivals = np.array([fits[np.roll(own, shift), own] for shift in range(1, 6)])
    ranks = partial(score_ranking, fits, own, own, groups, 0 * own)
    scores = ranks() if measure == "rank" else score_wins(win_shares(fits[own, own], rivals), groups)
    return scores.interval, stats.norm.cdf(effect / np.sqrt(2))


def forecast(people: int, effect: float, rng: np.random.Generator) -> tuple[Any, float]:
    linear, gains = rng.lognormal(0, 0.3, people), 0.05 * (effect + rng.standard_normal(people))
    errors = [
        {"linear": a, "model": a * (1 - b), "last_value": 1, "mean": 1} for a, b in zip(linear, gains, strict=True)
    ]
    return score_forecasts({str(at): each for at, each in enumerate(errors)}, [], 1, 1).interval, 0.05 * effect


def cases() -> Iterator[tuple[str, Callable[..., tuple[Any, float]]]]:
    sizes = {"within_subject": (1, 3, 8), "cross_session": (3,), "cross_subject": (3, 10), "new_subject": (3, 10)}
    for protocol, people in ((protocol, each) for protocol, counts in sizes.items() for each in counts):
        yield (
            f"Benchmark, `{protocol}`, {people} {'people' if people > 1 else 'person'}",
            partial(leaderboard, protocol, people),
        )
    for protocol in ("within_subject", "cross_subject"):
        yield f"Difference of two models, `{protocol}`, 10 people", partial(comparison, protocol, 10)
    for people in (3, 10):
        yield f"A card's folds of {people} people", partial(card, people)
    yield "`evaluate` and `finetune`, independent trials", partial(held_out, TRIALS)
    for n_groups in (4, 10):
        yield f"The same in {n_groups} groups that differ", partial(held_out, n_groups)
    for n_runs, where in ((1, "one run"), (3, "three runs")):
        yield f"Benchmark, classes repeated five times, in {where}", partial(in_repeats, n_runs)
    for people, per in product((12, 60), ("trial", "person")):
        yield f"Benchmark, labels of {people} people, per {per}", partial(of_people, people, per, True)
    for per in ("trial", "person"):
        yield f"`evaluate`, labels of 20 people, per {per}", partial(of_people, 20, per, False)
    yield "Win rate", partial(sentences, "win")
    yield "Rank accuracy", partial(sentences, "rank")
    yield "A forecaster's gain, 5 people", partial(forecast, 5)


def coverage(draw: Draw, runs: int) -> float:
    intervals, truths = zip(*(draw(np.random.default_rng(seed)) for seed in range(runs)), strict=True)
    low, high = np.array(intervals).T
    return float(np.mean((low <= np.mean(truths)) & (np.mean(truths) <= high)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", brainzoo.Notice)
    print("| Interval | No signal | With a signal |\n|---|---|---|")
    for name, draw in cases():
        print(
            f"| {name} | {' | '.join(f'{coverage(partial(draw, effect), runs):.1%}' for effect in (0, 0.7))} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
