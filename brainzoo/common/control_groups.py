"""The memory limits that Linux puts on this process: a container's, a Slurm job's or a systemd unit's."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OF_VERSION_2, _OF_VERSION_1 = ("memory.max", "memory.high"), ("memory/memory.limit_in_bytes",)


def memory_limits(root: Path = Path("/")) -> Iterator[int]:
    """In bytes: that of its own group and of every group above, since each of them binds."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    for controller, files in (("", _OF_VERSION_2), ("memory", _OF_VERSION_1)):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for group, file in ((group, PurePosixPath(file)) for group in (own, *own.parents) for file in files):
            with suppress(OSError, ValueError):  # 'max' means none
                yield int((root / "sys/fs/cgroup" / file.parent / group / file.name).read_text())
