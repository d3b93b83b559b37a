from pathlib import Path
from typing import Annotated, Any

import typer

from brainzoo.cli.options import Centred, Checkpoint, Data, Epoch, Reading, Subjects, load
from brainzoo.cli.output import Output, command, scores_table
from brainzoo.common.errors import BrainzooError
from brainzoo.common.outputs import write_together


@command
def probe(
    checkpoint: Checkpoint,
    data: Data,
    subjects: Subjects = None,
    epoch: Epoch = None,
    reading: Reading = None,
    folds: Annotated[int, typer.Option(help="The number of folds of people.")] = 5,
    people: Annotated[int | None, typer.Option(help="Learn from the labels of only this many people.")] = None,
    repeats: Annotated[int, typer.Option(help="Repeat it with other folds, and give the mean scores.")] = 1,
    centred: Centred = False,
    unseen: Annotated[bool, typer.Option("--unseen", help="Score only people whom the encoder never met.")] = False,
    seed: Annotated[int, typer.Option(help="It decides the folds, and whose labels are used.")] = 0,
    plot: Annotated[Path | None, typer.Option(help="A .png file for a map of the features.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the picture if it is there.")] = False,
) -> Output:
    """Score an encoder by a linear model on its frozen features, across people."""
    from brainzoo.common.pictures import as_bytes
    from brainzoo.decoder import load_pretrained
    from brainzoo.experiments.probe import run

    def check() -> None:
        if plot and plot.exists() and not overwrite:
            raise BrainzooError(f"{plot} exists. Choose another name, or use --overwrite.")

    if plot and plot.suffix.lower() != ".png":
        raise BrainzooError(f"--plot takes a .png file, not {plot}.")
    check()
    decoder = load_pretrained(checkpoint)
    dataset = load(data, subjects, epoch, reading, decoder)
    found = run.probe(
        decoder, dataset, folds=folds, people=people, repeats=repeats, centred=centred, unseen=unseen, seed=seed
    )
    if plot:
        write_together(plot.parent, {plot.name: as_bytes(found.plot())}, check)

    own, widths = found.scores["encoder"], {name: each[0].shape[1] for name, each in found.compared.forms.items()}
    leads = {
        name: (own.balanced_accuracy or 0) - (found.scores[name].balanced_accuracy or 0) for name in found.p_values
    }
    shown: list[Any] = [
        *["Simulated data."] * dataset.origin.simulated,
        f"A linear model on {widths['encoder']} frozen features, tested on {own.n} trials of {len(found.people)} "
        "people whose labels it did not have.",
        scores_table(dict(found.scores)),
        *(
            f"Encoder less {name}: {lead:+.3f} in balanced accuracy (p = {found.p_values[name]:.2g})."
            for name, lead in leads.items()
        ),
        *[f"The picture is {plot}"] * bool(plot),
    ]
    value = {
        "scores": {name: each.model_dump(mode="json") for name, each in found.scores.items()},
        "leads": leads,
        "p_values": found.p_values,
        "n_features": widths,
        "people": found.people,
        "simulated": dataset.origin.simulated,
        "plot": plot and str(plot),
    }
    return Output(value, shown)
