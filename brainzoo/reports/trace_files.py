"""What a sliding window made of one recording, as annotations and as a picture."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from brainzoo.common.errors import BrainzooError
from brainzoo.common.pictures import as_bytes, plain_text
from brainzoo.reports.pages import to_csv

ANNOTATION_SUFFIXES, PICTURE_SUFFIXES = (".tsv", ".txt"), (".png", ".svg", ".pdf")
_MOST_CLASSES = 10


def as_annotations(spans: Sequence[tuple[float, float, str]], suffix: str) -> bytes:
    """`.tsv` is a table of events as BIDS has them, and `.txt` is what `mne.read_annotations` takes."""
    if suffix == ".tsv":
        return to_csv(["onset", "duration", "trial_type"], spans, delimiter="\t")
    if odd := next((label for _, _, label in spans if {",", "#"} & set(label) or not label.isprintable()), None):
        raise BrainzooError(f"MNE's text files cannot hold the label '{odd}'. Write a .tsv file.")
    lines = ["# MNE-Annotations", "# onset, duration, description", *(",".join(map(str, each)) for each in spans)]
    return "".join(f"{line}\n" for line in lines).encode()


@plain_text()
def as_picture(
    ends: np.ndarray, probabilities: np.ndarray, labels: Sequence[str], answers: np.ndarray, title: str, suffix: str
) -> bytes:
    """ends: the seconds at which each window is whole."""
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    axes, shown = figure.subplots(), np.sort(np.argsort(-probabilities.max(axis=0))[:_MOST_CLASSES])
    lines = [axes.plot(ends, probabilities[:, at], linewidth=1)[0] for at in shown]
    for at, line in zip(shown, lines, strict=True):
        times = ends[answers == labels[at]]
        axes.plot(times, np.full(len(times), 1.06), "v", color=line.get_color())
    axes.set(xlabel="Seconds, at the end of each window. A triangle is an answer.", ylabel="Probability", title=title)
    axes.set_ylim(-0.02, 1.12)
    figure.legend(lines, [f" {labels[at]:.20}" for at in shown], loc="outside right upper", frameon=False)
    return as_bytes(figure, suffix.removeprefix("."))
