"""What the path of a file says of it, by a pattern such as `{label}/{subject}_*`."""

import os
import re
from pathlib import Path

from brainzoo.common.errors import BrainzooError, listing

FIELDS = ("subject", "session", "label")
_MOST_STARS = 3
_TOKEN = re.compile(r"(\{\w*\}|\*)")


def check_pattern(pattern: str) -> str:
    fields = [each[1:-1] for each in _TOKEN.findall(pattern) if each != "*"]
    if not fields or len(set(fields)) < len(fields) or set(fields) - set(FIELDS) or pattern.count("*") > _MOST_STARS:
        raise BrainzooError(
            f"It needs one or more of {listing('{' + each + '}' for each in FIELDS)}, each at most once, and may have "
            "up to three *, as in '{subject}_*' or '{label}/{subject}'."
        )
    return pattern


def fields_of(path: Path, suffix: str, pattern: str) -> dict[str, str]:
    """Each / in `pattern` takes in one more folder above the file. The suffix may be left out."""
    pattern = pattern.replace("\\", "/").removeprefix("./")
    expression = "".join(
        "[^/]*" if each == "*" else f"(?P<{each[1:-1]}>[^/]+?)" if _TOKEN.fullmatch(each) else re.escape(each)
        for each in _TOKEN.split(pattern)
    )
    parts = Path(os.path.abspath(path)).parts  # noqa: PTH100  # a link keeps its own name
    name = "/".join(parts[-1 - pattern.count("/") :])
    for each in (name[: len(name) - len(suffix)], name):
        if found := re.fullmatch(expression, each, re.IGNORECASE):
            return found.groupdict()
    raise BrainzooError(f"The name {name} does not fit 'file_names', which is '{pattern}'.")
