"""The `full` recipe against the same steps in MNE and MNE-NIRS, on one SNIRF file.

python benchmarks/speed/fnirs_recipe.py [pretrain_1.snirf]   # without a file, on a simulated one
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import mne
import numpy as np
from mne.preprocessing import nirs
from mne_nirs.signal_enhancement import short_channel_regression

from brainzoo import load_dataset, simulate
from brainzoo.data.channels import names
from brainzoo.preprocess.presets import resolve_recipe
from brainzoo.preprocess.recipe import Recipe

Steps = list[Callable[[Any], Any]]

MNE_STEPS: Steps = [
    nirs.optical_density,
    lambda raw: raw.apply_function(mne.filter.detrend, channel_wise=False),
    short_channel_regression,
    nirs.tddr,
    lambda raw: nirs.beer_lambert_law(raw, ppf=6),
    lambda raw: raw.filter(0.01, 0.7, l_trans_bandwidth=0.005, h_trans_bandwidth=0.3),
]


def run(steps: Steps, value: Any) -> tuple[Any, list[float]]:
    seconds = []
    for step in steps:
        start = time.perf_counter()
        value = step(value)
        seconds.append(time.perf_counter() - start)
    return value, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("snirf", nargs="?")
    parser.add_argument("--repeats", type=int, default=9)
    options = parser.parse_args()
    mne.set_log_level("error")

    with tempfile.TemporaryDirectory() as folder:
        path = options.snirf or simulate(folder, runs=1, trials=8)[0]
        raw, recording = mne.io.read_raw_snirf(path, preload=True), load_dataset(path).recordings[0]
    recipe = Recipe(resolve_recipe(["full"])).recording_steps
    our_steps: Steps = [partial(step.apply, learnt={}) for step in recipe]
    # The two take turns, so that a busy machine slows both. The first round warms up and is not counted.
    rounds = [(run(MNE_STEPS, raw), run(our_steps, recording)) for _ in range(options.repeats + 1)][1:]
    theirs, ours = (1000 * np.array([each[side][1] for each in rounds]) for side in (0, 1))

    print("| Step | MNE and MNE-NIRS, ms | brainzoo, ms |\n|---|---|---|")
    for step, peer, own in zip(recipe, np.median(theirs, axis=0), np.median(ours, axis=0), strict=True):
        print(f"| `{step.name}` | {peer:.0f} | {own:.0f} |")
    totals = median(theirs.sum(axis=1)), median(ours.sum(axis=1))
    print(f"| all | {totals[0]:.0f} | {totals[1]:.0f} |\n\nbrainzoo is {totals[0] / totals[1]:.1f} times as fast.")
    (expected, _), (result, _) = rounds[-1]
    difference = np.abs(result.signal - expected.get_data(names(result.channels))).max(axis=1)
    print(f"The largest difference is {np.max(difference / result.signal.std(axis=1)):.0e} of a channel's SD.")


if __name__ == "__main__":
    main()
