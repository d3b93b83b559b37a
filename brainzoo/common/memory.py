"""Arrays that are in memory while there is room, and in scratch files once there is none.

What is computed from an array never depends on where it lies.
"""

import errno
import functools
import math
import mmap
import os
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import IO, Any

import numpy as np
import psutil

from brainzoo.common.control_groups import memory_limits
from brainzoo.common.limits import gigabytes_in
from brainzoo.common.paths import cache_folder

MEMORY_VARIABLE = "BRAINZOO_MEMORY_GB"
_SHARE = 0.25  # of the memory; the rest is for working copies and the model
_VALUES_PER_BLOCK = 1 << 20
_NEGLIGIBLE_BYTES = 1 << 16
_SPARE_FILES = 256

_held: dict[int, int] = {}  # bytes, by the id of each array that counts against the budget
_open_files: weakref.WeakSet[Any] = weakref.WeakSet()


def budget() -> float:
    """The bytes of trials that may be in memory at once."""
    stated = gigabytes_in(MEMORY_VARIABLE)
    return _SHARE * _usable_memory(_process_limit()) if stated is None else stated


def new_array(shape: Sequence[int], dtype: Any) -> np.ndarray:
    """Of zeros."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if _has_room_for(size):
        return _counted(np.zeros(shape, dtype))
    with scratch_file() as file:
        _reserve(file, size)
        return mapped(file, shape, dtype, writable=True)


def kept(array: np.ndarray) -> np.ndarray:
    """`array`, or its copy in a scratch file, with the same order of axes in memory."""
    owner = _owner_of(array)
    if not isinstance(owner, np.ndarray) or id(owner) in _held:
        return array
    if _has_room_for(owner.nbytes):
        _counted(owner)
        return array
    axes = np.argsort([-abs(stride) for stride in array.strides], kind="stable")
    copy = new_array([array.shape[at] for at in axes], array.dtype).transpose(np.argsort(axes))
    copy[...] = array
    return copy


def share_an_owner(first: np.ndarray, second: np.ndarray) -> bool:
    return _owner_of(first) is _owner_of(second)


def blocks_of(array: np.ndarray, count: int | None = None) -> Iterator[slice]:
    """Slices of `count` items like those along its first axis, each small enough to copy."""
    size = max(1, _VALUES_PER_BLOCK // max(1, math.prod(array.shape[1:])))
    return (slice(start, start + size) for start in range(0, max(1, len(array) if count is None else count), size))


def by_blocks(make: Callable[[slice], np.ndarray], like: np.ndarray, count: int | None = None) -> np.ndarray:
    """What `make` would give for all items at once, without its working copies ever being that large."""
    first, *rest = blocks_of(like, count)
    made = make(first)
    if not rest:
        return made
    whole = new_array((len(like) if count is None else count, *made.shape[1:]), made.dtype)
    whole[first] = made
    for block in rest:
        whole[block] = make(block)
    return whole


def scratch_file() -> IO[bytes]:
    """It has no name, so nothing is left after a kill. The system's temporary folder may itself be in memory."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        return keep_open(tempfile.TemporaryFile(dir=cache_folder()))
    except OSError:
        return keep_open(tempfile.TemporaryFile())


def mapped(file: IO[bytes], shape: Sequence[int], dtype: Any, offset: int = 0, writable: bool = False) -> np.ndarray:
    content = keep_open(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ))
    return np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape)


def keep_open(file: Any) -> Any:
    """Each mapped recording holds a file open, and the usual limit of 256 or 1,024 is below a large study's count."""
    _open_files.add(file)
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 < soft < len(_open_files) + _SPARE_FILES:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (2 * soft if hard < 0 else min(2 * soft, hard), hard))
    return file


def _reserve(file: IO[bytes], size: int) -> None:
    """Now, since a full disk would otherwise kill the process at some later write."""
    try:
        _allocate(file, size)
    except OSError as error:
        raise OSError(error.errno, f"No room in {cache_folder()} for {size / 1e9:.2f} GB of trials") from error


def _allocate(file: IO[bytes], size: int) -> None:
    """macOS, Windows and some file systems cannot set blocks aside, so there they are written."""
    try:
        return os.posix_fallocate(file.fileno(), 0, size)
    except (AttributeError, OSError) as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
    zeros, written = bytes(min(size, 8 * _VALUES_PER_BLOCK)), 0
    while written < size:
        written += os.write(file.fileno(), zeros[: size - written])
    return None


def _has_room_for(size: int) -> bool:
    return size < _NEGLIGIBLE_BYTES or sum(list(_held.values())) + size <= budget()


def _counted(array: np.ndarray) -> np.ndarray:
    if array.nbytes >= _NEGLIGIBLE_BYTES:
        _held[id(array)] = array.nbytes
        weakref.finalize(array, _held.pop, id(array), None)
    return array


def _owner_of(array: np.ndarray) -> object:
    owner: Any = array
    while isinstance(owner, np.ndarray) and owner.base is not None:
        owner = owner.base
    return owner


def _process_limit() -> int:
    """As `ulimit -d` sets it. It is not positive where there is none."""
    if sys.platform == "win32":
        return -1
    import resource

    return resource.getrlimit(resource.RLIMIT_DATA)[0]


@functools.cache
def _usable_memory(process_limit: int) -> int:
    limits = [psutil.virtual_memory().total, *memory_limits()]
    if process_limit > 0:
        limits.append(process_limit - getattr(psutil.Process().memory_info(), "data", 0))
    return min(limits)
