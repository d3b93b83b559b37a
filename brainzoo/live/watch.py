"""A folder into which a device's software writes recordings."""

import threading
import time
from dataclasses import dataclass
from pathlib import Path

from brainzoo.common.errors import BrainzooError
from brainzoo.live.session import Session
from brainzoo.sources.folders import recordings_in

Stamp = tuple[tuple[int, int], ...]


@dataclass
class _File:
    stamp: Stamp
    changed: float
    is_handled: bool = False
    n_decoded: int = 0


class Watch:
    """A file is whole once it has not changed for `settle` seconds, and reads. Files already there are left alone.

    One that does not read is reported, and tried again when it changes. One that grows gives only its new trials.
    """

    def __init__(self, folder: Path, settle: float = 1.0) -> None:
        if not folder.is_dir():
            raise BrainzooError(f"There is no folder {folder} to watch.")
        self.folder, self.settle = folder, settle
        self._files = {path: _File(stamp, 0, is_handled=True) for path, stamp in self._look().items()}

    def run(self, session: Session, stop: threading.Event) -> None:
        session.report("folder", f"Watching {self.folder.name}.")
        while not stop.wait(self.settle / 4):
            try:
                self.poll(session)
            except OSError as error:  # a network drive may come back
                session.report("folder", f"Cannot look into {self.folder.name}: {error.strerror}.", is_well=False)

    def poll(self, session: Session) -> None:
        stamps, now = self._look(), time.monotonic()
        self._files = {path: self._files.get(path) or _File(stamp, now) for path, stamp in stamps.items()}
        for path, file in self._files.items():
            if file.stamp != stamps[path]:
                # Only what has grown can still hold the trials that it had; else it is a new recording.
                has_grown = sum(size for size, _ in stamps[path]) > sum(size for size, _ in file.stamp)
                self._files[path] = _File(stamps[path], now, n_decoded=file.n_decoded * has_grown)
            elif not file.is_handled and now - file.changed >= self.settle:
                file.is_handled = True
                try:
                    file.n_decoded = session.decode_file(path, path.name, skip=file.n_decoded)
                    session.report("folder", f"Watching {self.folder.name}.")
                except BrainzooError as error:
                    cause = str(error).replace(str(path), path.name)
                    session.report("folder", f"Waiting for {path.name} to be whole. {cause}", is_well=False)

    def _look(self) -> dict[Path, Stamp]:
        """A recording's stamp covers its other files too: those of its folder, or with its name."""
        stamps = {}
        for path in recordings_in(self.folder):
            parts = (
                path.iterdir() if path.is_dir() else (each for each in path.parent.iterdir() if each.stem == path.stem)
            )
            stamps[path] = tuple((status.st_size, status.st_mtime_ns) for status in map(Path.stat, sorted(parts)))
        return stamps
