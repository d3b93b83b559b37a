from brainzoo.cli.options import Data, Epoch, Subjects, load
from brainzoo.cli.output import Output, command, table
from brainzoo.common.errors import listing


@command
def inspect(data: Data, subjects: Subjects = None, epoch: Epoch = None) -> Output:
    """Show what brainzoo understands of some data."""
    from brainzoo.data.summary import summarise

    summary = summarise(load(data, subjects, epoch))
    periods = (f"{name} {start:g} to {stop:g} s" for name, (start, stop) in summary["periods"].items())
    facts = [
        ("modality", summary["modality"] + (" (simulated)" if summary["simulated"] else "")),
        ("rate", f"{summary['sfreq']:.5g} Hz"),
        ("channels", f"{summary['n_channels']}: {listing(summary['channels'])}"),
        ("events", listing((f"{label} ({count})" for label, count in summary["events"].items()), most=40)),
        ("periods", listing(periods)),
    ]
    rows = (
        [
            subject,
            each["n_trials"],
            each["n_groups"],
            each["n_channels"],
            f"{each['sfreq']:.5g}",
            f"{each['seconds']:.4g}",
        ]
        for subject, each in summary["subjects"].items()
    )
    by_subject = table(["subject", "trials", "groups", "channels", "Hz", "seconds"], rows)
    return Output(summary, [table(["", ""], facts), by_subject])
