"""Time and peak memory of `train`, `predict` and `benchmark` on a usual amount of simulated data, and ten times that.

python benchmarks/speed/scaling.py
"""

import contextlib
import ctypes
import io
import multiprocessing
import os
import shutil
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from timing import seconds

from brainzoo import simulate
from brainzoo.cli.main import app

# A fixed number of epochs, since stopping early would hide how the time grows.
COMMANDS = {
    "train": "train --model cnn1d --data {data} --set epochs=10 --out {out}",
    "predict": "predict {data}.train {data}",
    "benchmark": "benchmark --data {data} --models logistic,cnn1d --set epochs=5 --jobs 1 --out {out}",
}
_LEAST_SECONDS = 10


def raw_fnirs(place: Path, times: float) -> Path:
    simulate(place, runs=round(4 * times), trials=25, pairs=48)
    return place


def cut_eeg(place: Path, times: float) -> Path:
    count = round(500 * times)
    signal = 1e-5 * np.random.default_rng(0).standard_normal((count, 16, 256), np.float32)
    np.savez(place, X=signal, y=np.arange(count) % 4, sfreq=128, group=np.arange(count) // 10, simulated=True)
    return place.with_suffix(".npz")


DATA: dict[str, Callable[[Path, float], Path]] = {
    "100 trials in raw 96-channel SNIRF files": raw_fnirs,
    "500 cut trials of 16 x 256": cut_eeg,
}


def run(command: str, data: Path) -> None:
    words = [word.format(data=data, out=f"{data}.{command}") for word in COMMANDS[command].split()]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        if app(words, standalone_mode=False):
            raise RuntimeError(said.getvalue())


def measure(command: str, small: Path, data: Path) -> tuple[float, float]:
    """Seconds, and the peak of resident MB above that after a small run: imports would flatter both ratios."""
    run(command, small)
    with contextlib.suppress(AttributeError):  # glibc would keep that run's memory, and lend it to the next
        ctypes.CDLL(None).malloc_trim(0)
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    taken = [seconds(lambda: run(command, data))]
    done.set()
    while sum(taken) < _LEAST_SECONDS:  # one short run is too noisy for a ratio
        shutil.rmtree(f"{data}.{command}", ignore_errors=True)
        taken.append(seconds(lambda: run(command, data)))
    return float(np.mean(taken)), (max(sizes) - sizes[0]) / 1e6


def main() -> None:
    os.environ["BRAINZOO_CACHE_GB"] = "0"  # or only the first of each command's runs would prepare its trials
    print("| Usual data | Command | Seconds | At ten times | Ratio | Peak MB | At ten times | Ratio |")
    print("|---" * 8 + "|")
    for name, make in DATA.items():
        with tempfile.TemporaryDirectory() as folder:
            sizes = [(make(Path(folder, f"small{at}"), 0.25), make(Path(folder, f"x{at}"), at)) for at in (1, 10)]
            for command in COMMANDS:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
                    usual, tenfold = (fresh.submit(measure, command, *each).result() for each in sizes)
                cells = [f"{a:.{n}f} | {b:.{n}f} | {b / a:.1f}" for a, b, n in zip(usual, tenfold, (2, 0), strict=True)]
                print(f"| {name} | `{command}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
