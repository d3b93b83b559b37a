"""The page that `finetune` writes beside its checkpoint."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure

from brainzoo.analysis.patterns import patterns_of
from brainzoo.common.errors import without_notices
from brainzoo.data.dataset import Dataset
from brainzoo.data.targets import values_of
from brainzoo.experiments.new_person.calibration import Calibration
from brainzoo.experiments.new_person.candidates import Maker
from brainzoo.metrics import regression
from brainzoo.metrics.classification import Scores, confusion
from brainzoo.preprocess.cutting import reusing_cuts
from brainzoo.reports import figures
from brainzoo.reports.pages import render
from brainzoo.reports.places import flat_places

_SHARES_OF_TRIALS = (0.2, 0.5)
_FEWEST_FOR_PATTERNS = 20  # test trials; with fewer, the calibration trials join them
_UNITS = {"time": "seconds from the event", "frequency": "Hz"}

Point = tuple[int, Scores]


@reusing_cuts()
def finetuning_page(outcome: Calibration, notices: Sequence[str] = ()) -> bytes:
    assert outcome.rows is not None
    (calibration, test), fitted = outcome.rows, outcome.decoder.fitted
    if fitted.task == "regress":
        return _regression_page(outcome, test, notices)
    with without_notices():
        curves = {
            name: _learning_curve(outcome.makers[name], calibration, test, (outcome.n_train, scores))
            for name, scores in outcome.named_scores.items()
            if scores and name in outcome.makers
        }
        shown = test if len(test) >= _FEWEST_FOR_PATTERNS else Dataset.concatenate([calibration, test])
        patterns, counts = patterns_of(fitted, shown), _confusion(outcome)
    places = flat_places({each["name"]: each["position"] for each in patterns["channels"]})
    return render(
        "finetuning.html",
        outcome={"warnings": list(notices)},
        calibration=outcome,
        simulated=calibration.origin.simulated,
        curves=curves,
        learning_curve=_draw_curves(curves) if curves else None,
        confusion=counts and figures.confusions([{"title": "", "confusion": counts, "classes": fitted.labels}]),
        counts=counts,
        labels=fitted.labels,
        patterns=_draw_patterns(patterns, places),
        strongest=_strongest(patterns),
    )


def _regression_page(outcome: Calibration, test: Dataset, notices: Sequence[str]) -> bytes:
    fitted, picture, named = outcome.decoder.fitted, None, cast(Any, outcome.distinct_scores)
    if len(test):
        with without_notices():
            trials, answers = fitted.values(test)
        points = {"truth": values_of(trials), "answers": answers}
        picture = figures.answers([{"title": "", "targets": fitted.labels, "points": points}])
    columns, rows = regression.as_table(named)
    facts = {"outcome": {"warnings": list(notices)}, "simulated": test.origin.simulated}
    return render("regression.html", calibration=outcome, columns=columns, rows=rows, answers=picture, **facts)


def _learning_curve(make: Maker, calibration: Dataset, test: Dataset, last: Point) -> list[Point]:
    points = []
    for size in sorted({round(share * len(calibration)) for share in _SHARES_OF_TRIALS} - {0, len(calibration)}):
        try:
            points.append((size, make(calibration[:size], False).score(test)))
        except ValueError:  # so few trials may all be of one class
            continue
    return [*points, last]


def _confusion(outcome: Calibration) -> list[list[int]] | None:
    """Of the test trials, or else of the calibration trials as they were held out."""
    assert outcome.rows is not None
    fitted, test = outcome.decoder.fitted, outcome.rows[1]
    if len(test):
        trials, predicted = fitted.classify(test)
        numbers = {label: at for at, label in enumerate(fitted.labels)}
        true, given = (np.array([numbers.get(label, -1) for label in each]) for each in (trials.labels, predicted))
    elif (held_out := fitted.held_out) and held_out.split != "none":
        true, given = held_out.targets[held_out.is_scored], held_out.probabilities[held_out.is_scored].argmax(axis=1)
    else:
        return None
    return confusion(true, given, len(fitted.labels)).tolist() if (true >= 0).any() else None


def _strongest(patterns: Mapping[str, Any]) -> dict[str, str]:
    """In words, for what stands clear of the shuffled outputs."""
    found = {}
    for curve in patterns["curves"]:
        if max(curve["share"]) > 1.2 * curve["shuffled"]:
            place, unit = curve["at"][int(np.argmax(curve["share"]))], "s" if curve["axis"] == "time" else "Hz"
            found[f"{curve['axis']}, {curve['kind']}"] = f"{place:.3g} {unit}"
    channels = sorted(patterns["channels"], key=lambda each: -each["share"])[:3]
    return found | {"channels": ", ".join(each["name"] for each in channels)} if found else {}


@figures.as_image
def _draw_curves(curves: Mapping[str, Sequence[Point]]) -> Figure:
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes, last = figure.subplots(), next(iter(curves.values()))[-1][1]
    for number, (name, points) in enumerate(curves.items()):
        sizes = [size for size, _ in points]
        axes.plot(sizes, [each.accuracy for _, each in points], "o-", color=f"C{number}", label=name)
        axes.fill_between(sizes, *np.array([each.interval for _, each in points]).T, color=f"C{number}", alpha=0.15)
    axes.axhline(last.chance, color="grey", linestyle=":", label="chance")
    axes.set(xlabel="calibration trials", ylabel="accuracy", ylim=(0, 1.02), xlim=(0, None))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


@figures.as_image
def _draw_patterns(patterns: Mapping[str, Any], places: Mapping[str, Sequence[float]]) -> Figure:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    *panels, scalp = figure.subplots(1, 3)
    for axes, (axis, unit) in zip(panels, _UNITS.items(), strict=True):
        for number, curve in enumerate(each for each in patterns["curves"] if each["axis"] == axis):
            marker = "o" if len(curve["at"]) < 3 else ""
            axes.plot(curve["at"], curve["share"], color=f"C{number}", marker=marker, label=curve["kind"])
            axes.axhline(curve["shuffled"], color=f"C{number}", linestyle=":", label=f"{curve['kind']}, shuffled")
        axes.set(xlabel=unit, ylabel="share of variance", ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)

    channels = [each for each in patterns["channels"] if not places or each["name"] in places]
    if not places:
        channels = sorted(channels, key=lambda each: -each["share"])[:24]
        scalp.bar(range(len(channels)), [each["share"] for each in channels])
        scalp.set_xticks(range(len(channels)), [f"{each['name']:.16}" for each in channels], rotation=90, fontsize=7)
        scalp.set(ylabel="share of variance")
        return figure
    points, shares = np.array([places[each["name"]] for each in channels]), [each["share"] for each in channels]
    is_few = len(channels) <= 32
    dots = scalp.scatter(
        points[:, 0], points[:, 1], 260 if is_few else 60, shares, cmap="Oranges", vmin=0, edgecolors="0.6"
    )
    for each, (x, y) in zip(channels, points, strict=True) if is_few else ():
        colour = "white" if each["share"] > 0.7 * max(shares) else "black"
        scalp.text(x, y, f"{each['name']:.6}", ha="center", va="center", fontsize=5.5, color=colour)
    scalp.set_aspect("equal", adjustable="datalim")
    scalp.margins(0.12)
    scalp.set_axis_off()
    scalp.set_title("from above, nose up", fontsize=8)
    figure.colorbar(dots, ax=scalp, label="share of variance", shrink=0.8)
    return figure
