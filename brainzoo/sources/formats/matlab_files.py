"""Safe access to MATLAB files of any version."""

import struct
import zlib
from pathlib import Path
from typing import Any

import h5py
import scipy
from pymatreader import read_mat

from brainzoo.common.errors import BrainzooError
from brainzoo.common.limits import check_values

_COMPRESSED = 15  # the type of a data element in version 5


def read_matlab(path: Path, names: list[str] | None) -> dict[str, Any]:
    """These variables, or all, once their claimed sizes are checked. Axes of one element are dropped."""
    for name, shape in shapes_in(path).items():
        check_values(shape, f"'{name}'", path.stat().st_size)
    return read_mat(path, variable_names=names)


def shapes_in(path: Path) -> dict[str, tuple[int, ...]]:
    """As MATLAB shows them. Before version 7.3, only those of whole variables can be seen."""
    with path.open("rb") as file:
        if (version := scipy.io.matlab.matfile_version(file)[0]) < 2:
            if version == 1:
                check_values([_unpacked_bytes(path) // 8], "It", path.stat().st_size)
            return {name: shape for name, shape, _ in scipy.io.whosmat(file)}
    shapes: dict[str, tuple[int, ...]] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
            raise BrainzooError(f"'{name}' is stored in other files, which are not read.")
        shapes[name.replace("/", ".")] = (getattr(item, "shape", None) or ())[::-1]

    with h5py.File(path) as hdf5:
        hdf5.visititems(visit)
    return shapes


def _unpacked_bytes(path: Path) -> int:
    """A structure's shape hides what is inside it, but each packed variable begins with its full size."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128).endswith(b"IM") else ">II")
        while len(head := file.read(8)) == 8:
            (kind, size), start = tag.unpack(head), file.tell()
            inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8) if kind == _COMPRESSED else b""
            total += tag.unpack(inner)[1] if len(inner) == 8 else 0
            file.seek(start + size)
    return total
