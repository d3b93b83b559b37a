"""How often the audit and the benchmark's p-value cry wolf on simulated EEG with no signal, and how often the
benchmark's splits find drift or a real effect in the simulated designs of the tests.

python benchmarks/statistics/false_findings.py
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest

import brainzoo
from brainzoo.experiments.benchmark.plan import make_plan
from brainzoo.experiments.benchmark.run import run_benchmark


def compare_splits(n_seeds: int) -> None:
    sys.path.append(str(Path(__file__).parents[2]))
    from tests.support import designs

    kinds: dict[str, Callable[[int], Any]] = {
        "Drift and no signal, with classes repeated 2 to 20 times": designs.in_repeats,
        "Drift and no signal, with a label for each person": designs.per_person,
        **{
            f"A weak, real effect in a random order; runs: {n}": partial(designs.with_signal, n_runs=n)
            for n in (1, 2, 3, 6)
        },
    }
    print(
        f"\n| Design, {n_seeds} seeds | Significant, unmarked | Marked | Significant if `random` | Of those, marked |"
    )
    print("|---" * 5 + "|")
    for name, draw in kinds.items():
        sound, random = ([designs.row_of(draw(seed), split=x) for seed in range(n_seeds)] for x in ("sound", "random"))
        significant = [bool(row["flaws"]) for row in random if row["p_value"] <= 0.05]
        shares = [*np.mean([(designs.is_found(row), bool(row["flaws"])) for row in sound], axis=0)]
        shares += [len(significant) / n_seeds, np.mean(significant or 0)]
        print(f"| {name} | {' | '.join(f'{each:.1%}' for each in shares)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=200)
    n_seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", brainzoo.Notice)

    plan = make_plan({"models": [{"model": "logistic", "recipe": ["auto", {"name": "features", "bins": 8}]}]}, {})
    alarms = []
    for seed in range(n_seeds):
        with tempfile.TemporaryDirectory() as folder:
            brainzoo.simulate(folder, modality="eeg", runs=2, trials=30, effects={"task": 0}, seed=seed)
            data = brainzoo.load_dataset(folder)
            audit = brainzoo.audit(data, details=False, seed=seed)
            (row,) = run_benchmark(plan, {"null": data}, None, 1, None, False)["results"]
        is_decodable = any(period["p_value"] <= 0.05 for period in audit["periods"].values())
        alarms.append((bool(audit["findings"]), is_decodable, row["p_value"] <= 0.05, bool(row["flaws"])))

    print(f"| False alarm | Of {n_seeds} seeds | 95% interval |\n|---|---|---|")
    kinds = (
        "The audit has a finding",
        "The audit calls a period decodable",
        "The benchmark gives `logistic` p ≤ 0.05",
        "The check of the design finds a flaw",
    )
    for kind, count in zip(kinds, np.sum(alarms, axis=0).tolist(), strict=True):
        low, high = binomtest(count, n_seeds).proportion_ci()
        print(f"| {kind} | {count} ({count / n_seeds:.1%}) | {low:.1%} to {high:.1%} |")
    compare_splits(n_seeds)


if __name__ == "__main__":
    main()
