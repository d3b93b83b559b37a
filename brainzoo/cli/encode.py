from pathlib import Path
from typing import Annotated

import typer

from brainzoo.cli.options import Centred, Checkpoint, Data, Epoch, Reading, Subjects, load
from brainzoo.cli.output import Output, command
from brainzoo.common.errors import BrainzooError
from brainzoo.common.outputs import write_together


@command
def encode(
    checkpoint: Checkpoint,
    data: Data,
    out: Annotated[Path, typer.Option(help="The .npz or .csv file for the features.")],
    subjects: Subjects = None,
    epoch: Epoch = None,
    reading: Reading = None,
    per_pair: Annotated[bool, typer.Option("--per-pair", help="Keep each optode pair's features apart.")] = False,
    per_channel: Annotated[bool, typer.Option("--per-channel", help="Keep each channel's features apart.")] = False,
    centred: Centred = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it is there.")] = False,
) -> Output:
    """Embed each trial, or each window of a recording that has none."""
    from brainzoo.decoder import load_pretrained
    from brainzoo.reports.feature_files import WRITERS

    def check() -> None:
        if out.exists() and not overwrite:
            raise BrainzooError(f"{out} exists. Choose another name, or use --overwrite.")

    if (write := WRITERS.get(out.suffix.lower())) is None:
        raise BrainzooError(f"--out takes a {' or '.join(WRITERS)} file, not {out}.")
    check()
    decoder = load_pretrained(checkpoint)
    dataset = load(data, subjects, epoch, reading, decoder)
    columns = decoder.encode_table(dataset, per_pair=per_pair, per_channel=per_channel, centred=centred)
    simulated = dataset.origin.simulated
    write_together(out.parent, {out.name: write(columns, simulated)}, check)
    n, *shape = columns["features"].shape
    said = f"Wrote {n} rows of {' x '.join(map(str, shape))} features{' of simulated data' * simulated} to {out}"
    return Output({"out": str(out), "n": n, "shape": shape, "simulated": simulated}, [said])
