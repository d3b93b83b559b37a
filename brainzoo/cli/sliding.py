"""What `predict` and `evaluate` do with `--step`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from brainzoo.cli.output import Output, footnotes, marked, table
from brainzoo.common.errors import BrainzooError
from brainzoo.common.outputs import write_atomically

if TYPE_CHECKING:
    from brainzoo.data.dataset import Dataset
    from brainzoo.decoder import Decoder
    from brainzoo.metrics.detection import DetectionScores


def predict_sliding(
    decoder: "Decoder",
    whole: "Dataset",
    step: float,
    options: dict[str, Any],
    annotations: Path | None,
    plot: Path | None,
    overwrite: bool,
) -> Output:
    from brainzoo.reports.trace_files import ANNOTATION_SUFFIXES, PICTURE_SUFFIXES, as_annotations, as_picture

    for flag, path, suffixes in (
        ("--annotations", annotations, ANNOTATION_SUFFIXES),
        ("--plot", plot, PICTURE_SUFFIXES),
    ):
        if path and path.suffix.lower() not in suffixes:
            raise BrainzooError(f"{flag} takes a {' or '.join(suffixes)} file, not {path}.")
        if path and path.exists() and not overwrite:
            raise BrainzooError(f"{path} exists. Choose another name, or use --overwrite.")
        if path and len(whole.used_recordings) > 1:
            raise BrainzooError(f"{flag} is for one recording, but the data has {len(whole.used_recordings)}.")
    traces = decoder.slide(whole, step, **options)
    first, files = traces[0], {}
    if annotations:
        files[annotations] = as_annotations(first.spans(), annotations.suffix.lower())
    if plot:
        title, ends = f"{first.run}{', simulated' * whole.origin.simulated}", first.onsets + first.seconds
        files[plot] = as_picture(ends, first.probabilities, first.labels, first.answers, title, plot.suffix.lower())
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    rows = [row for trace in traces for row in trace.rows()]
    shown = (
        [row["run"], f"{row['onset']:.2f}", row["label"], f"{row['probability']:.3f}", row["answer"]] for row in rows
    )
    return Output(
        rows, [table(["run", "onset", "label", "probability", "answer"], shown), *map("Wrote {}".format, files)]
    )


def describe_detections(scores: "DetectionScores") -> Output:
    cells = [
        f"{scores.n} events",
        marked(scores.hits, scores.flaws),
        "{:.3f} to {:.3f}".format(*scores.interval),
        f"{scores.chance:.3f}",
        "n/a" if scores.delay is None else f"{scores.delay:.1f} s",
        f"{scores.false_alarms_per_minute:.2f}",
    ]
    shown = table(["", "hits", "95% interval", "chance", "delay", "false alarms a minute"], [cells])
    note = f"Chance is what the same answers hit at other times of these {scores.minutes:.1f} minutes."
    return Output(scores.model_dump(mode="json"), [shown, note, *footnotes(scores.flaws)])
