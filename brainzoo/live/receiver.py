"""What a source of signal feeds: a session that decodes, or a sitting that records."""

import threading
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from brainzoo.common.errors import collect_notices
from brainzoo.data.channels import Channels
from brainzoo.data.recording import Recording
from brainzoo.sources.options import ReadOptions

Optodes = Mapping[str, np.ndarray]  # in metres, by 'S1' or 'D1'

_MOST_NOTICES = 12


class Receiver:
    """Its methods may be called from any thread."""

    purpose = "decoded"  # what happens to a stream

    def __init__(self, options: ReadOptions, known_channels: Channels = ()) -> None:
        self.options, self.known_channels = options, known_channels
        self.sources: dict[str, dict[str, Any]] = {}
        self.notices: deque[str] = deque(maxlen=_MOST_NOTICES)
        self._lock = threading.RLock()  # notices go through `warnings`, which has one state for all threads

    def report(self, source: str, status: str, is_well: bool = True) -> None:
        self.sources[source] = {"status": status, "is_well": is_well}

    def tell(self, notice: str) -> None:
        if notice not in list(self.notices):
            self.notices.append(notice)

    @contextmanager
    def working(self) -> Iterator[None]:
        """For anything that may raise a notice, which then reaches the page."""
        with self._lock, collect_notices(self.tell):
            yield

    def warnings(self, streams: bool) -> list[str]:
        """What limits it, and the remedy."""
        raise NotImplementedError

    def connect(self, like: Recording, optodes: Optodes | None = None) -> None:
        """A stream with the channels and rate of `like` begins. One that cannot be taken is refused now."""
        raise NotImplementedError

    def push(self, signal: np.ndarray, stamps: np.ndarray, source: str) -> None:
        raise NotImplementedError

    def mark(self, time: float, marker: str, is_trial: bool = False) -> None:
        raise NotImplementedError

    def disconnect(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError
