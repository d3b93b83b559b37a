from pathlib import Path
from typing import Annotated

import typer

from brainzoo.cli.options import Checkpoint
from brainzoo.cli.output import Output, command


@command
def export(
    checkpoint: Checkpoint,
    out: Annotated[Path, typer.Option(help="The folder for model.onnx and recipe.json.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an export that is there.")] = False,
) -> Output:
    """Write a neural checkpoint as ONNX, with its recipe beside it."""
    from brainzoo.decoder import load_pretrained
    from brainzoo.hub.export import export_onnx

    written = export_onnx(load_pretrained(checkpoint).fitted, out, overwrite)
    said = f"Wrote {written['model']} and its recipe. onnxruntime differs from torch by {written['difference']:.0e}."
    return Output(written | {"out": str(out)}, [said])
