"""Training on simulated trials of four times the size of a memory cap, against training on them with no cap.

python benchmarks/speed/beyond_memory.py FOLDER --megabytes 400   # Linux

The cap is the kernel's limit on a process's own memory, as `ulimit -d` sets it. FOLDER needs about eight times the
data's size, and so does the memory, for the run with no cap.
"""

import argparse
import hashlib
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import brainzoo

SHAPE, TRIALS_A_FILE, SFREQ = (64, 512), 40, 128
RECIPE = [{"name": "bandpass", "low": 1, "causal": True}, "robust_scale", {"name": "clamp", "limit": 3}]


def simulate(number: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(number)
    labels, signal = rng.permutation(TRIALS_A_FILE) % 2, rng.standard_normal((TRIALS_A_FILE, *SHAPE), np.float32)
    signal[:, :8] += (2 * labels[:, None, None] - 1) * np.sin(np.arange(SHAPE[1]) / 4)
    return signal, labels


def write(folder: Path, layout: str, n_bytes: float) -> int:
    size = 4 * TRIALS_A_FILE * int(np.prod(SHAPE))
    n_files = int(-(-n_bytes // size))
    (folder / "data").mkdir(parents=True, exist_ok=True)
    if layout == "files":
        for number in range(n_files):
            signal, labels = simulate(number)
            np.savez(
                folder / "data" / f"sub-{number % 8}_run-{number}.npz", X=signal, y=labels, sfreq=SFREQ, simulated=True
            )
    else:
        whole = np.lib.format.open_memmap(folder / "X.npy", "w+", np.float32, (n_files, TRIALS_A_FILE, *SHAPE))
        every_label = np.empty((n_files, TRIALS_A_FILE), int)
        for number in range(n_files):
            whole[number], every_label[number] = simulate(number)
        np.save(folder / "y.npy", every_label.ravel())
    return n_files * size


def train(arguments: argparse.Namespace) -> dict[str, Any]:
    def fit(data: Any) -> brainzoo.Decoder:
        return brainzoo.create_model("matched_filter", recipe=RECIPE, epochs=2).fit(data)

    signal, labels = simulate(10**6)
    test = brainzoo.load_dataset(signal, labels, sfreq=SFREQ)
    fit(test)  # so that every library is loaded
    if arguments.run == "capped":
        cap = int(1e6 * arguments.megabytes) + arguments.above_imports * psutil.Process().memory_info().data
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    started, folder = time.perf_counter(), arguments.folder
    if arguments.layout == "files":
        decoder = fit(folder / "data")
    else:
        trials = np.load(folder / "X.npy", mmap_mode="r").reshape(-1, *SHAPE)
        decoder = fit(brainzoo.load_dataset(trials, np.load(folder / "y.npy"), sfreq=SFREQ, simulated=True))
    weights = b"".join(each.numpy().tobytes() for each in decoder.model.state_dict().values())
    seconds, accuracy = time.perf_counter() - started, decoder.evaluate(test).accuracy
    return {"weights": hashlib.sha256(weights).hexdigest(), "seconds": round(seconds, 1), "accuracy": accuracy}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--megabytes", type=int, default=400, help="the cap")
    parser.add_argument("--above-imports", action="store_true", help="add the libraries' own memory to the cap")
    parser.add_argument("--layout", choices=["files", "array"], default="files")
    parser.add_argument("--run", choices=["capped", "free"], help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    if arguments.run:
        print(json.dumps(train(arguments)))
        return

    def in_a_process(run: str, **environment: str) -> subprocess.CompletedProcess[str]:
        environment |= {"BRAINZOO_CACHE": str(arguments.folder / "cache"), "OMP_NUM_THREADS": "1"}
        command = [sys.executable, *sys.argv, "--run", run]
        return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)

    n_bytes = write(arguments.folder, arguments.layout, 4e6 * arguments.megabytes)
    in_memory = {"BRAINZOO_MEMORY_GB": "1000", "BRAINZOO_CACHE_GB": "0"}
    refused, free, capped = (
        in_a_process("capped", **in_memory),
        in_a_process("free", **in_memory),
        in_a_process("capped"),
    )
    for name, process in {"with no cap": free, "under the cap": capped}.items():
        if process.returncode:
            sys.exit(process.stderr or f"The run {name} was killed, perhaps for lack of memory. Lower --megabytes.")
    expected, found = json.loads(free.stdout), json.loads(capped.stdout)
    outcome = {
        "data_megabytes": round(n_bytes / 1e6),
        "in_memory_fails_under_the_cap": "MemoryError" in refused.stderr or "allocate" in refused.stderr,
        "same_weights": found["weights"] == expected["weights"],
        "accuracy": found["accuracy"],
        "seconds": found["seconds"],
        "seconds_in_memory": expected["seconds"],
    }
    print(json.dumps(outcome))


if __name__ == "__main__":
    main()
