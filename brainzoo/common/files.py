"""Reading users' text files, and writing files that a crash cannot leave half done."""

import codecs
import os
from pathlib import Path

from brainzoo.common.errors import BrainzooError


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a file in UTF-8, or in the encoding that its byte-order mark declares."""
    if not path.is_file():
        raise BrainzooError(f"There is no file {path}.")
    if path.stat().st_size > max_bytes:
        raise BrainzooError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB for such a file.")
    content = path.read_bytes()
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise BrainzooError(f"{path}, line {line} is not UTF-8 text. Save the file as UTF-8.") from error


def write_atomically(path: Path, content: bytes) -> None:
    """Afterwards `path` holds all of `content`, or what it held before."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def bundled(kind: str) -> Path:
    """The folder of `checkpoints` or `configs`: inside an installed wheel, or at the top of a checkout."""
    package = Path(__file__).parent.parent
    installed = package / "bundled" / kind
    return installed if installed.is_dir() else package.parent / kind
