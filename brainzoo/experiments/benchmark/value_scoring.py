"""From the answers of cells to a row of a leaderboard of regressors."""

from collections import defaultdict
from typing import Any

import numpy as np

from brainzoo.common.names import natural_order
from brainzoo.experiments.benchmark.label_scoring import Test, costs
from brainzoo.experiments.benchmark.plan import Plan
from brainzoo.experiments.benchmark.truth import Truth
from brainzoo.metrics.classification import FOLD_DEPENDENCE
from brainzoo.metrics.regression import correlation, score_values

_MOST_POINTS = 400


def summarise_values(tests: list[Test], truth: Truth, plan: Plan) -> dict[str, Any]:
    """Seeds' answers are averaged first. `accuracy` holds r, so that rows sort and compare as all others do."""
    assert truth.layout is not None
    by_row = defaultdict(list)
    for test in tests:
        for row, values in zip(test["rows"], test["values"], strict=True):
            by_row[row].append([values, test["means"]])
    rows = np.array(sorted(by_row))
    answers, means = np.array([np.mean(by_row[row], axis=0) for row in rows]).swapaxes(0, 1)
    values, subjects = truth.targets[rows], truth.subjects[rows]
    options: dict[str, Any] = {"within_people": not plan.is_across_people, "n_permutations": plan.permutations}
    scores = score_values(
        values, answers, means, truth.classes, truth.layout[rows], dependence=FOLD_DEPENDENCE, **options
    )
    owns = {} if truth.is_per_person else {name: subjects == name for name in natural_order(subjects)}
    shown = np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_POINTS])
    return {
        **scores.model_dump(mode="json", exclude={"flaws", "n_seen"}),
        "measure": scores.measure,
        "accuracy": scores.r,
        "chance": scores.chance,
        "subjects": {
            name: {"n": int(own.sum()), "accuracy": float(correlation(values[own], answers[own]).mean()), "chance": 0.0}
            for name, own in owns.items()
        },
        "points": {"truth": values[shown].tolist(), "answers": answers[shown].round(6).tolist()},
        **costs(tests),
    }
