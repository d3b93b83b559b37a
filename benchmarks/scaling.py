"""Time and peak memory of reading and preprocessing one simulated session's worth of files, and ten times that.

python benchmarks/scaling.py
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

from brainzoo import load_dataset, simulate
from brainzoo.preprocess.presets import resolve_recipe
from brainzoo.preprocess.recipe import Recipe


def prepare(paths: list[Path]) -> int:
    """The bytes of the trials that are kept: 5 s of every 50."""
    trials, _ = Recipe(resolve_recipe(["full"])).cut(load_dataset(paths[0].parent, epoch=(0, 5)))
    return sum(recording.signal.nbytes for recording in trials.recordings)


def main() -> None:
    print("| Files | Raw signal, MB | Trials kept, MB | Peak memory, MB | Seconds |\n|---|---|---|---|---|")
    seconds = []
    for runs in (2, 20):
        with tempfile.TemporaryDirectory() as folder:
            paths = simulate(folder, runs=runs)
            tracemalloc.start()
            kept = prepare(paths)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            start = time.perf_counter()
            prepare(paths)
            seconds.append(time.perf_counter() - start)
            raw = sum(8 * len(each.channels) * each.n_times for each in load_dataset(folder).recordings)
        print(f"| {runs} | {raw / 1e6:.0f} | {kept / 1e6:.0f} | {peak / 1e6:.0f} | {seconds[-1]:.1f} |")
    print(f"\nTen times the files take {seconds[1] / seconds[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
