"""A map of an encoder's features, with its score."""

from collections.abc import Mapping

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from brainzoo.common.pictures import plain_text
from brainzoo.experiments.benchmark.tsne import tsne
from brainzoo.experiments.probe.features import ENCODER, Compared
from brainzoo.metrics.classification import Scores

_MOST_POINTS, _MOST_IN_LEGEND = 1500, 20


@plain_text()
def draw(compared: Compared, scores: Mapping[str, Scores]) -> Figure:
    rows = np.random.default_rng(0).permutation(len(compared.trials))[:_MOST_POINTS]
    features, trials = compared.forms[ENCODER][0][rows].astype(float), compared.trials[rows]
    points = tsne(features / features.std(axis=0).clip(min=1e-12), min(30, len(rows) / 4))
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    by_class, by_person = figure.subplots(1, 2)
    for axes, column, title in ((by_class, trials.labels, "By class"), (by_person, trials.identities, "By person")):
        names, numbers = np.unique(column, return_inverse=True)
        colours = matplotlib.colormaps["tab10" if len(names) <= 10 else "tab20"]
        axes.scatter(*points.T, s=9, c=colours(numbers % colours.N), linewidths=0)
        axes.set(title=title, xticks=[], yticks=[])
        if axes is by_class:
            marks = [axes.scatter([], [], s=20, color=colours(at)) for at in range(min(len(names), _MOST_IN_LEGEND))]
            axes.legend(marks, [f" {name:.20}" for name in names[: len(marks)].tolist()], fontsize=8)
    said = ", ".join(f"{name} {each.balanced_accuracy:.3f}{'*' * bool(each.flaws)}" for name, each in scores.items())
    simulated = "Simulated data. " * trials.origin.simulated
    flawed = " (* flawed)" * any(each.flaws for each in scores.values())
    chance = scores[ENCODER].balanced_chance
    figure.suptitle(f"{simulated}Balanced accuracy for new people: {said}, chance {chance:.3f}{flawed}", fontsize=10)
    return figure
