"""Figures, as SVG for a page. Their text is drawn as shapes, so users' labels cannot act as markup."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from brainzoo.common.names import called

Arguments = ParamSpec("Arguments")
Row = Mapping[str, Any]

_STYLE: Any = {
    "text.parse_math": False,
    "svg.hashsalt": "brainzoo",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_CONDITIONS = {"finetuned": "fine-tuned", "scratch": "from scratch"}
_MOST_TICKS = 24


def as_image(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str]:
    @wraps(draw)
    def image(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> str:
        svg = io.BytesIO()
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still spell such labels
            draw(*arguments, **keywords).savefig(svg, format="svg", metadata={"Date": None})
        return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"

    return image


def _panels(count: int, size: float, most_across: int = 4) -> tuple[Figure, list[Axes]]:
    across = min(count, most_across)
    down = -(-count // across)
    figure = Figure(figsize=(size * across + 0.8, size * down), layout="constrained")
    return figure, [figure.add_subplot(down, across, at + 1) for at in range(count)]


@as_image
def subjects(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(9, 0.9 + 0.32 * len(rows)), layout="constrained")
    axes = figure.subplots()
    names = list(dict.fromkeys(name for row in rows for name in row["subjects"]))
    is_few = len(names) <= 10
    for place, row in enumerate(rows):
        for number, name in enumerate(names):
            if name in row["subjects"]:
                jitter = 0.5 * ((number + 0.5) / len(names) - 0.5)
                colour, label = (f"C{number}", called(name[:20])) if is_few else ("C0", None)
                axes.plot(
                    row["subjects"][name]["accuracy"],
                    place + jitter,
                    "o",
                    color=colour,
                    markersize=4,
                    alpha=0.7,
                    label=None if place else label,
                )
        axes.plot(row["interval"], [place, place], color="black")
        axes.plot(row["accuracy"], place, "|", color="black", markersize=14, markeredgewidth=2)
    axes.axvline(rows[0]["chance"], color="grey", linestyle=":", label="chance")
    axes.set_yticks(range(len(rows)), [row["title"] for row in rows])
    axes.set(xlabel=rows[0].get("measure", "accuracy"), ylim=(len(rows) - 0.5, -0.5))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


@as_image
def confusions(rows: Sequence[Row]) -> Figure:
    figure, panels = _panels(len(rows), 2.6)
    for axes, row in zip(panels, rows, strict=True):
        counts, labels = np.array(row["confusion"]), [f"{label:.12}" for label in row["classes"]]
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, interpolation="none")
        ticks = range(0, len(labels), -(-len(labels) // 11))
        axes.set_xticks(ticks, [labels[at] for at in ticks], rotation=90, fontsize=7)
        axes.set_yticks(ticks, [labels[at] for at in ticks], fontsize=7)
        axes.set(title=row["title"], xlabel="predicted", ylabel="true")
        for (true, predicted), share in np.ndenumerate(shares) if len(labels) <= 5 else ():
            axes.text(
                predicted,
                true,
                f"{share:.2f}",
                ha="center",
                va="center",
                fontsize=8,
                color="white" if share > 0.6 else "black",
            )
    figure.colorbar(image, ax=panels, shrink=min(1, 1 / -(-len(rows) // 4)), label="share of the true class")
    return figure


@as_image
def calibration(rows: Sequence[Row]) -> Figure:
    figure, panels = _panels(len(rows), 3.2, 3)
    for axes, row in zip(panels, rows, strict=True):
        for condition, name in _CONDITIONS.items():
            points = [point for point in row["curve"] if point["condition"] == condition]
            sizes = [point["trials"] for point in points]
            axes.plot(sizes, [point["accuracy"] for point in points], "o-", label=name)
            axes.fill_between(sizes, *np.array([point["interval"] for point in points]).T, alpha=0.15)
        for point in row["curve"]:
            if point["condition"] == "zero_shot":
                axes.axhline(point["accuracy"], color="C2", linestyle="--", label="zero-shot")
        axes.axhline(row["chance"], color="grey", linestyle=":", label="chance")
        axes.set(title=row["title"], xlabel="calibration trials", ylabel="accuracy", ylim=(0, 1.02))
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2 * min(2, len(rows)), frameon=False
    )
    return figure


@as_image
def tsne(embedding: Row, classes: Sequence[str]) -> Figure:
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    axes, points, labels = figure.subplots(), np.array(embedding["points"]), np.array(embedding["labels"])
    colours = matplotlib.colormaps["tab10" if len(classes) <= 10 else "tab20"]
    marks = [
        axes.scatter(points[labels == label, 0], points[labels == label, 1], s=10, color=colours(at % colours.N))
        for at, label in enumerate(classes)
    ]
    axes.set(xticks=[], yticks=[])
    figure.legend(
        marks[:_MOST_TICKS],
        [f" {label:.20}" for label in classes[:_MOST_TICKS]],
        loc="outside right upper",
        frameon=False,
        fontsize=7,
    )
    return figure


@as_image
def sliding_window(windows: Sequence[Row], periods: Mapping[str, Row]) -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots()
    times, scores, p_values = (
        np.array([each[key] for each in windows]) for key in ("time", "balanced_accuracy", "p_value")
    )
    for number, (name, period) in enumerate(periods.items()):
        axes.axvspan(period["start"], period["stop"], color=f"C{number}", alpha=0.12, label=f" {name:.20}")
    axes.plot(times, scores, color="black", linewidth=1)
    axes.plot(
        times[p_values <= 0.05],
        scores[p_values <= 0.05],
        "o",
        color="tab:red",
        markersize=4,
        label="p < 0.05, corrected",
    )
    axes.axhline(period["balanced_chance"], color="grey", linestyle=":", label="chance")
    axes.set(xlabel="seconds from the event", ylabel="balanced accuracy")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


@as_image
def scalp_maps(channels: Sequence[Row], places: Mapping[str, Sequence[float]], chance: float) -> Figure:
    """Seen from above, nose up; as bars where no channel's place is known."""
    periods = list(dict.fromkeys(each["period"] for each in channels))
    figure, panels = _panels(len(periods), 3.2, 3)
    top = max(chance + 0.05, *(each["balanced_accuracy"] for each in channels))
    for axes, period in zip(panels, periods, strict=True):
        own = [each for each in channels if each["period"] == period and (not places or each["channel"] in places)]
        names, scores = [each["channel"] for each in own], [each["balanced_accuracy"] for each in own]
        edges = ["tab:red" if each["p_value"] <= 0.05 else "0.6" for each in own]
        axes.set_title(period)
        if not places:
            axes.bar(range(len(own)), scores, color=edges)
            ticks = range(0, len(own), -(-len(own) // _MOST_TICKS))
            axes.set_xticks(ticks, [names[at] for at in ticks], rotation=90, fontsize=7)
            axes.axhline(chance, color="grey", linestyle=":")
            axes.set(ylabel="balanced accuracy", ylim=(0, top + 0.05))
            continue
        order, points = np.argsort(scores), np.array([places[name] for name in names])
        size = 260 if len(own) <= 32 else 50
        dots = axes.scatter(
            points[order, 0],
            points[order, 1],
            c=np.array(scores)[order],
            s=size,
            cmap="Blues",
            vmin=chance,
            vmax=top,
            edgecolors=[edges[at] for at in order],
            linewidths=1.5,
        )
        for name, point, score in zip(names, points, scores, strict=True) if len(own) <= 32 else ():
            axes.text(
                point[0],
                point[1],
                f"{name:.6}",
                ha="center",
                va="center",
                fontsize=5.5,
                color="white" if score > (chance + top) / 2 else "black",
            )
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.12)
        axes.set_axis_off()
    if places:
        figure.colorbar(dots, ax=panels, label="balanced accuracy", shrink=0.8)
    return figure


@as_image
def answers(rows: Sequence[Row]) -> Figure:
    """A regressor's answers against the truth: a panel for each row and target."""
    shown = [(row, at, name) for row in rows for at, name in enumerate(row["targets"])][:_MOST_TICKS]
    figure, panels = _panels(len(shown), 2.8)
    for axes, (row, at, name) in zip(panels, shown, strict=True):
        truth, given = (np.array(row["points"][key])[:, at] for key in ("truth", "answers"))
        axes.plot(truth, given, "o", markersize=3, alpha=0.5)
        axes.plot(*[[truth.min(), truth.max()]] * 2, color="grey", linestyle=":")
        axes.set(title=f"{row['title']:.40}", xlabel=f"true {name:.30}", ylabel="answer")
    return figure
