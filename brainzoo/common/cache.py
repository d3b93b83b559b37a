"""A folder of arrays by key, of limited size. It can be emptied at any time, and any number of runs can share it.

An entry is one file, which is written under another name and then renamed. It ends with its description and a
checksum, so one that is cut off or damaged counts as absent.
"""

import json
import os
import re
import struct
import time
import uuid
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from brainzoo.common.errors import notify
from brainzoo.common.limits import gigabytes_in
from brainzoo.common.paths import cache_folder

if TYPE_CHECKING:
    import numpy as np

LIMIT_VARIABLE = "BRAINZOO_CACHE_GB"
_USUAL_LIMIT = 10e9
_OURS = re.compile(r"[0-9a-f]{64}\.(trials|[0-9a-f]{32}\.partial)")  # nothing else in the folder is ever removed
_ENDING = struct.Struct("<QI")  # the length of the description, and the checksum of all before
_NEW_FILE = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
_ABANDONED_SECONDS = 3600
_TRIM_EVERY = 0.01  # of the limit, since each time the whole folder is listed

_written_since_trim: dict[Path, int] = {}


def cache_limit() -> float:
    stated = gigabytes_in(LIMIT_VARIABLE)
    return _USUAL_LIMIT if stated is None else stated


def describe_cache() -> dict[str, Any]:
    sizes = [status.st_size for _, status in _files()]
    return {"folder": str(cache_folder()), "entries": len(sizes), "bytes": sum(sizes), "limit": int(cache_limit())}


def clear_cache() -> int:
    """Remove all prepared trials from the cache. Downloads stay.

    Returns:
        The number of bytes that this freed.
    """
    return sum(status.st_size for path, status in _files() if _remove(path))


def fetch(key: str) -> "tuple[np.ndarray, dict[str, Any]] | None":
    """The array, memory-mapped and read-only, and its description."""
    from brainzoo.common.memory import mapped

    path = cache_folder() / f"{key}.trials"
    try:
        with path.open("rb") as file:
            content = mapped(file, [os.fstat(file.fileno()).st_size], "u1")
        length, checksum = _ENDING.unpack(content[-_ENDING.size :].tobytes())
        if zlib.crc32(content[: -_ENDING.size].data) != checksum:
            return None
        described = json.loads(content[-_ENDING.size - length : -_ENDING.size].tobytes())
        array = content[: -_ENDING.size - length].view(described["dtype"]).reshape(described["shape"])
    except (OSError, ValueError, struct.error):
        return None
    with suppress(OSError):  # a shared cache may be read-only
        os.utime(path)
    return array, described["details"]


def store(key: str, array: "np.ndarray", details: dict[str, Any]) -> bool:
    """Whether it was kept. A cache that cannot be written to costs time, and nothing else."""
    from brainzoo.common.memory import blocks_of

    folder = cache_folder()
    described = json.dumps({"dtype": array.dtype.str, "shape": array.shape, "details": details}).encode()
    if (size := array.nbytes + len(described) + _ENDING.size) > cache_limit():
        return False
    partial = folder / f"{key}.{uuid.uuid4().hex}.partial"
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)  # it holds people's brain data
        _make_room(folder, size)
        with os.fdopen(os.open(partial, _NEW_FILE, 0o600), "wb") as file:
            checksum = 0
            for block in blocks_of(array):
                checksum = zlib.crc32(content := array[block].tobytes(), checksum)
                file.write(content)
            file.write(described + _ENDING.pack(len(described), zlib.crc32(described, checksum)))
        partial.replace(folder / f"{key}.trials")
    except FileNotFoundError:  # the cache was cleared meanwhile
        return False
    except OSError as error:
        notify(f"Prepared trials cannot be cached in {folder} ({error.strerror}). BRAINZOO_CACHE names another folder.")
        return False
    finally:
        _remove(partial)
    return True


def _make_room(folder: Path, size: int) -> None:
    """The entries that were used longest ago go first, and so does whatever a killed run left."""
    spare = _TRIM_EVERY * cache_limit()
    if (written := _written_since_trim.get(folder, spare) + size) < spare:
        _written_since_trim[folder] = int(written)
        return
    _written_since_trim[folder] = 0
    files = sorted(_files(), key=lambda each: each[1].st_mtime_ns)
    excess = sum(status.st_size for _, status in files) + size + spare - cache_limit()
    for path, status in files:
        is_abandoned = time.time() - status.st_mtime > _ABANDONED_SECONDS
        if (is_abandoned if path.suffix == ".partial" else excess > 0) and _remove(path):
            excess -= status.st_size


def _files() -> list[tuple[Path, os.stat_result]]:
    found = []
    with suppress(OSError), os.scandir(cache_folder()) as entries:
        for entry in entries:
            with suppress(OSError):  # another run may just have removed it
                found += [(Path(entry), entry.stat())] if _OURS.fullmatch(entry.name) else []
    return found


def _remove(path: Path) -> bool:
    try:
        path.unlink()
    except OSError:  # gone already, or still mapped on Windows
        return False
    return True
