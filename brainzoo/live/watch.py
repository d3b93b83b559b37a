"""A folder into which a device's software writes recordings."""

import re
import threading
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from brainzoo.common.errors import BrainzooError
from brainzoo.live.session import Session
from brainzoo.sources.finding.folders import recordings_in
from brainzoo.sources.opening.sidecars import SIDECAR, TABLE_SUFFIXES

Stamp = tuple[tuple[int, int], ...]


@dataclass
class _File:
    stamp: Stamp
    changed: float
    is_handled: bool = False
    decoded: Collection[str] = ()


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
                self._files[path] = _File(stamps[path], now, decoded=file.decoded)
            elif not file.is_handled and now - file.changed >= self.settle:
                file.is_handled = True
                try:
                    file.decoded = session.decode_file(path, path.name, file.decoded)
                    session.report("folder", f"Watching {self.folder.name}.")
                except BrainzooError as error:
                    cause = str(error).replace(str(path), path.name)
                    session.report("folder", f"Waiting for {path.name} to be whole. {cause}", is_well=False)

    def _look(self) -> dict[Path, Stamp]:
        """A recording's stamp covers its other files too: those of its folder, with its name, or its events."""
        stamps, paths = {}, list(recordings_in(self.folder))
        # Tables among recordings of another format are logs or events.
        for path in [path for path in paths if path.suffix.lower() not in TABLE_SUFFIXES] or paths:
            stem = re.sub(r"[_-](eeg|nirs|raw)$", "", path.stem)
            beside = [
                each
                for each in path.parent.iterdir()
                if each.stem == path.stem or (each.name.startswith(stem) and SIDECAR.fullmatch(each.name))
            ]
            parts = [*beside, *(path.iterdir() if path.is_dir() else ())]
            stamps[path] = tuple((status.st_size, status.st_mtime_ns) for status in map(Path.stat, sorted(parts)))
        return stamps
