"""What the commands with a web page share."""

import signal
import sys
import threading
from typing import TYPE_CHECKING, Annotated

import typer

from brainzoo.common.errors import BrainzooError

if TYPE_CHECKING:
    from brainzoo.live.access import Access
    from brainzoo.live.board import BoardSource

Stream = Annotated[str | None, typer.Option(help="The name or type of a Lab Streaming Layer stream.")]
Board = Annotated[str | None, typer.Option(help="A headset that BrainFlow knows, such as cyton or muse_2.")]
BoardOptions = Annotated[
    list[str] | None, typer.Option("--board-option", metavar="KEY=VALUE", help="For BrainFlow, like serial_port=COM3.")
]
Host = Annotated[str, typer.Option(help="Anything but loopback needs BRAINZOO_TOKEN.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")]
Allowed = Annotated[list[str] | None, typer.Option("--allow-host", help="A name that browsers may call it by.")]


def board_source(board: str | None, options: list[str] | None) -> "BoardSource | None":
    from brainzoo.live.board import BoardSource

    if options and not board:
        raise BrainzooError("--board-option goes with --board.")
    if odd := [each for each in options or () if "=" not in each]:
        raise BrainzooError(f"--board-option takes KEY=VALUE, not '{odd[0]}'.")
    # As typed, since YAML would take an address like 00:11:22:33:44:55 for a number.
    return BoardSource(board, dict(each.split("=", 1) for each in options or ())) if board else None


def wait_at(address: str, access: "Access") -> None:
    """Until Ctrl+C."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    print(f"The page is at {address}{'?token=...' if access.token else ''} (Ctrl+C stops it).", file=sys.stderr)
    while not stop.wait(0.5):  # with a time-out, or Windows would not deliver the signal
        pass
