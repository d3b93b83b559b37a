from pathlib import Path
from statistics import median
from typing import Annotated, Any

import typer

from brainzoo.cli.options import Data, Epoch, Reading, Subjects, load
from brainzoo.cli.output import Output, command, table
from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.outputs import write_atomically

_MOST_RECORDINGS = 20


@command
def inspect(
    data: Data,
    subjects: Subjects = None,
    epoch: Epoch = None,
    reading: Reading = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the first recording to this .png, .svg or .pdf.")] = None,
) -> Output:
    """Show what brainzoo understands of some data, and how good its channels are."""
    from brainzoo.analysis.inspection import summarise

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise BrainzooError(f"--plot takes a .png, .svg or .pdf file, not {plot}.")
    dataset = load(data, subjects, epoch, reading)
    summary = summarise(dataset)
    if plot:
        from brainzoo.analysis.signal_plot import plot_recording

        write_atomically(plot, plot_recording(dataset, plot.suffix[1:].lower()))

    shown: list[Any] = [table(["", ""], _facts(summary))]
    if left_out := summary["left_out"]:
        by_reason = (
            [why, listing((k for k, v in left_out.items() if v == why), 40)] for why in dict.fromkeys(left_out.values())
        )
        shown.append(table(["left out as", "channels"], by_reason))
    if len(summary["subjects"]) > 1:
        keys = ("n_trials", "n_groups", "n_runs", "n_channels")
        rows = ([name, *(each[key] for key in keys)] for name, each in summary["subjects"].items())
        shown.append(table(["subject", "trials", "groups", "runs", "channels"], rows))
    if len(summary["recordings"]) <= _MOST_RECORDINGS:
        columns = ["recording", "subject", "seconds", "events", "bad channels", "scalp coupling"]
        shown.append(table(columns, map(_recording_row, summary["recordings"])))
    return Output(summary, [*shown, f"Drew {plot}"] if plot else shown)


def _facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    periods = (f"{name} {start:.4g} to {stop:.4g} s" for name, (start, stop) in summary["periods"].items())
    window = "{:.4g} to {:.4g} s around each event".format(*summary["window"]) if summary["window"] else None
    is_continuous = summary["recordings"][0]["continuous"]
    return [
        (
            "modality",
            f"{summary['modality']} ({listing(summary['channel_types'])})" + ", simulated" * summary["simulated"],
        ),
        ("rate", f"{summary['sfreq']:.5g} Hz"),
        ("channels", f"{summary['n_channels']}: {listing(summary['channels'], 8)}"),
        ("events", listing((f"{label:.40} ({count})" for label, count in summary["events"].items()), 40)),
        ("periods", listing(periods)),
        ("trials", window or ("not stated: give --epoch START STOP" if is_continuous else "cut already")),
        ("default recipe", listing(summary["recipe"])),
    ]


def _recording_row(each: dict[str, Any]) -> list[object]:
    coupling = f"median {median(each['scalp_coupling'].values()):.2f}" if each["scalp_coupling"] else ""
    return [
        each["name"],
        each["subject"] or "",
        f"{each['n_events']} trials of " * (not each["continuous"]) + f"{each['seconds']:.4g}",
        each["n_events"],
        len(each["bad_channels"]),
        coupling,
    ]
