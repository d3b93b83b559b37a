"""Whole processes on one thread, as the comparisons of commands run them."""

import os
import subprocess
import sys
from pathlib import Path


def run(scratch: Path, *arguments: object) -> str:
    """Python with these arguments, and its cache in `scratch`. Compiled modules are kept, as when installed."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment |= {"OMP_NUM_THREADS": "1", "BRAINZOO_CACHE": str(scratch / "cache")}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
