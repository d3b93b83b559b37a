"""A signal that was read once and will be needed again, set aside on disk so that its file is not parsed twice."""

import weakref
from contextlib import suppress
from typing import IO, Any, Literal

import numpy as np

from brainzoo.common.memory import mapped, scratch_file

_MOST_BYTES, _MOST_FILES = 2e9, 500  # beyond these, files are read again

_spools: weakref.WeakSet["Spool"] = weakref.WeakSet()


class Spool:
    """It may be empty: where there was no room, and in a copy that went to another process."""

    size: int

    def __init__(self, signal: np.ndarray | None = None) -> None:
        self.file: IO[bytes] | None = None
        if signal is None or not signal.flags.forc or not signal.size:
            return
        if len(_spools) >= _MOST_FILES or sum(each.size for each in _spools) + signal.nbytes > _MOST_BYTES:
            return
        self.order: Literal["C", "F"] = "C" if signal.flags.c_contiguous else "F"
        self.shape, self.dtype, self.size = signal.shape, signal.dtype, signal.nbytes
        with suppress(OSError):
            file = scratch_file()
            weakref.finalize(self, _close, file)
            file.write(signal.ravel(self.order).data)
            file.flush()
            self.file = file
            _spools.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, ()

    def view(self) -> np.ndarray | None:
        """It cannot be written to, and takes no memory of its own."""
        if self.file is None:
            return None
        return mapped(self.file, [self.size // self.dtype.itemsize], self.dtype).reshape(self.shape, order=self.order)


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # it would try once more to write what a full disk refused
        file.close()
