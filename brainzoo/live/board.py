"""A headset that BrainFlow talks to, with no program in between. It is looked for again whenever it drops."""

import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib import resources
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, missing_extra, unknown
from brainzoo.live.receiver import Receiver
from brainzoo.live.streams import follow

_SILENCE_SECONDS, _RETRY_SECONDS, _POLL_SECONDS = 3.0, 3.0, 0.02
_BUFFER_SECONDS = 120


class BoardSource:
    """name: as in BrainFlow's `BoardIds`, in any case and without `_BOARD`. settings: its `BrainFlowInputParams`."""

    speed = 1.0

    def __init__(self, name: str, settings: Mapping[str, Any] | None = None) -> None:
        self.name, self._library = name, (library := _brainflow())
        self._id, self._settings = _board_id(name), library.BrainFlowInputParams()
        for key, value in (settings or {}).items():
            if key not in vars(self._settings):
                raise unknown("option of the board", key, vars(self._settings))
            kind = type(getattr(self._settings, key))
            try:
                setattr(self._settings, key, _board_id(str(value)) if key == "master_board" else kind(value))
            except (TypeError, ValueError) as error:
                if isinstance(error, BrainzooError):
                    raise
                raise BrainzooError(f"The board's option '{key}' is a whole number, not {value!r:.40}.") from error
        is_relay = self._id in (library.BoardIds.PLAYBACK_FILE_BOARD, library.BoardIds.STREAMING_BOARD)
        self._own_id = self._settings.master_board if is_relay else self._id
        try:
            self._about = library.BoardShim.get_board_descr(self._own_id)
        except library.BrainFlowError:
            self._about = {}
        if not self._about.get("eeg_channels"):
            remedy = " Say which it relays, with --board-option master_board=NAME." * is_relay
            raise BrainzooError(f"BrainFlow knows no EEG channels of '{name}'.{remedy}")
        self.is_simulated = self._own_id == library.BoardIds.SYNTHETIC_BOARD

    def now(self) -> float:
        return time.perf_counter()

    def run(self, session: Receiver, stop: threading.Event) -> None:
        session.report("board", f"Connecting to '{self.name}'.", is_well=False)
        while not stop.is_set():
            board = self._library.BoardShim(self._id, self._settings)
            try:
                board.prepare_session()
                board.start_stream(_BUFFER_SECONDS * self._about["sampling_rate"])
                self._follow(board, session, stop)
            except BrainzooError as error:
                session.report("board", f"'{self.name}' cannot be {session.purpose}. {error}", is_well=False)
            except self._library.BrainFlowError as error:
                remedy = "Check that it is on, and its --board-option, such as serial_port."
                session.report("board", f"'{self.name}' does not answer ({error}). {remedy}", is_well=False)
            except TimeoutError:
                session.report("board", f"'{self.name}' dropped. Reconnecting.", is_well=False)
            finally:
                session.disconnect()
                with suppress(self._library.BrainFlowError):
                    board.release_session()
            stop.wait(_RETRY_SECONDS)

    def _follow(self, board: Any, session: Receiver, stop: threading.Event) -> None:
        about, rows = self._about, self._about["eeg_channels"]
        labels = about.get("eeg_names", "").split(",")
        if len(labels) != len(rows):
            labels = [f"EEG {number}" for number in range(1, len(rows) + 1)]
        elif session.options.channels is None:
            session.tell(
                f"BrainFlow takes the electrodes to be {listing(labels, 32)}. If yours lie elsewhere, name them with "
                "--read channels=[...]."
            )
        channels = [{"label": [label], "type": ["EEG"], "unit": ["microvolts"]} for label in labels]

        def receive() -> tuple[np.ndarray, np.ndarray]:
            started = time.monotonic()
            while not stop.wait(_POLL_SECONDS) and time.monotonic() - started < _SILENCE_SECONDS:
                if (data := board.get_board_data()).size:
                    # Its stamps are Unix time, which may be set back.
                    return data[rows], data[about["timestamp_channel"]] + (self.now() - time.time())
            raise TimeoutError

        session.report("board", f"Receiving '{about['name']}'.")
        header = {"type": ["EEG"], "desc": [{"channels": [{"channel": channels}]}]}
        follow(receive, header, about["name"], float(about["sampling_rate"]), session)


def _brainflow() -> Any:
    try:
        from brainflow import board_shim
    except ImportError as error:
        raise missing_extra("A headset through BrainFlow", "board") from error
    # It asks for the files of a module, which before Python 3.12 only a package has.
    board_shim.files = lambda _: resources.files("brainflow")
    board_shim.BoardShim.disable_board_logger()
    return board_shim


def _board_id(name: str) -> int:
    ids = {each.name.casefold().removesuffix("_board"): each.value for each in _brainflow().BoardIds}
    del ids["no"]
    wanted = name.casefold().replace("-", "_").removesuffix("_board")
    if found := [number for key, number in ids.items() if wanted in (key, str(number))]:
        return int(found[0])
    raise unknown("board", name, ids)
