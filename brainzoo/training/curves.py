"""The learning-curve plot."""

from collections.abc import Mapping

from brainzoo.common.pictures import as_bytes
from brainzoo.training.journal import Curve

CURVE_FILE = "learning_curve.png"


def plot_curves(curves: Mapping[str, Curve], chance: float) -> bytes:
    """A PNG of loss and accuracy per epoch, with a colour per stage. For sentences, the win rate is the accuracy."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    logged = {key.removeprefix("validation_") for curve in curves.values() for key in curve[0]}
    metrics = ["loss", *(metric for metric in ("accuracy", "win_rate") if metric in logged)]
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, metric in zip(figure.subplots(1, len(metrics), squeeze=False)[0], metrics, strict=True):
        for number, (stage, curve) in enumerate(curves.items()):
            epochs = [record["epoch"] for record in curve]
            for key, style, label in ((metric, "-", stage), (f"validation_{metric}", "--", None)):
                if key in curve[0]:
                    values = [record[key] for record in curve]
                    axes.plot(epochs, values, style, color=f"C{number}", label=label, marker=".", markersize=3)
        axes.set(xlabel="epoch", title=f"{metric}: training (solid), validation (dashed)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if metric != "loss":
            axes.axhline(chance if metric == "accuracy" else 0.5, color="grey", linestyle=":", label="chance")
            axes.set_ylim(0, 1.02)
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(lines.values()), loc="outside right upper")
    return as_bytes(figure)
