"""A pickle of plain containers and NumPy arrays, read without running anything that it names."""

import io
import math
import pickle
import pickletools
import re
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, first_line
from brainzoo.common.files import check_file

MAX_PICKLE_BYTES = 500_000_000
_OF_EXTENSIONS = ("EXT1", "EXT2", "EXT4")  # these may reach an object without naming it


class _Described:
    """In place of one of NumPy's objects. It only keeps what the pickle says of it."""

    __slots__ = ("arguments", "state")

    def __init__(self, *arguments: Any) -> None:
        self.arguments, self.state = arguments, None

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if re.fullmatch(r"numpy\.(dtype|ndarray|_?core\.multiarray\._reconstruct)", f"{module}.{name}"):
            return lambda *arguments: _Described(*arguments)  # a new function, so that nothing lasting can be altered
        raise BrainzooError(f"it names {module:.40}.{name:.40}, but may hold only plain containers and arrays.")


def read_pickle(path: Path) -> Any:
    check_file(path, MAX_PICKLE_BYTES)
    content = path.read_bytes()
    try:
        # This also finds a length that the file does not hold, before any memory is taken for it.
        for count, (operation, argument, _) in enumerate(pickletools.genops(content)):
            if operation.name in _OF_EXTENSIONS or (operation.name.endswith("PUT") and int(argument or 0) > count):
                raise BrainzooError("it may hold only plain containers and arrays.")
        return _plain(_Unpickler(io.BytesIO(content)).load(), [len(content)])
    except BrainzooError as error:
        raise BrainzooError(f"Cannot read {path}: {error}") from error
    except Exception as error:  # a damaged pickle fails in every way there is
        raise BrainzooError(f"Cannot read {path}: it is damaged ({first_line(error):.100}).") from error


def _plain(value: Any, budget: list[int]) -> Any:
    """budget: the items that may still come. A few bytes can refer to one list a billion times over."""
    budget[0] -= 1
    if budget[0] < 0:
        raise BrainzooError("it holds more items than it has bytes.")
    if isinstance(value, dict):
        return {_plain(key, budget): _plain(each, budget) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_plain(each, budget) for each in value)
    if isinstance(value, _Described):
        return _array(value)
    if value is None or isinstance(value, str | bytes | int | float):
        return value
    raise BrainzooError(f"it holds a {type(value).__name__}, but may hold only plain containers and arrays.")


def _array(described: Any) -> np.ndarray:
    _, shape, kind, is_fortran, content = described.state
    code = f"{kind.state[1]}{kind.arguments[0]}"
    if not re.fullmatch(r"[<>|=](b1|[iu][1248]|f[248])", code) or not isinstance(content, bytes):
        raise BrainzooError("it holds an array of something else than numbers.")
    return np.frombuffer(content, code, math.prod(shape)).reshape(shape, order="F" if is_fortran else "C")
