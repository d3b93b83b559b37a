"""The `brainzoo` command."""

import atexit
import gc
from typing import Annotated

import typer

from brainzoo.cli import (
    activations,
    audit,
    benchmark,
    cache,
    encode,
    evaluate,
    export,
    finetune,
    inspect,
    list_,
    predict,
    probe,
    pull,
    push,
    record,
    serve,
    simulate,
    train,
    transfer,
)
from brainzoo.cli.help import Command, Commands
from brainzoo.common.version import __version__

app = typer.Typer(
    cls=Commands,
    help="Pretrained decoders for fNIRS and EEG, with scores you can trust.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for _command in (
    list_.list_,
    inspect.inspect,
    train.train,
    finetune.finetune,
    evaluate.evaluate,
    predict.predict,
    encode.encode,
    probe.probe,
    push.push,
    pull.pull,
    simulate.simulate,
    benchmark.benchmark,
    transfer.transfer,
    activations.activations,
    export.export,
    record.record,
    serve.serve,
    cache.cache,
):
    app.command(_command.__name__.rstrip("_"), cls=Command)(_command)
app.command("audit", cls=audit.AuditCommand)(audit.audit)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
    debug: Annotated[bool, typer.Option("--debug", hidden=True)] = False,
) -> None:
    """Commands read `--debug` from here too, so that it works before the command's name."""
    # Torch and SciPy make a million lasting objects. Searching them for garbage as they load, and again at the end,
    # is a third of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
