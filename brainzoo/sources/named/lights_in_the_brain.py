"""One person's raw fNIRS on 232 channels: recordings without labels, and three pairs of mental tasks."""

from pathlib import Path

from brainzoo.common.errors import notify, unknown
from brainzoo.data.dataset import Origin
from brainzoo.sources.finding.folders import Run, read_runs
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.options import ReadOptions

URL = "https://raw.githubusercontent.com/esbenkc/fnirs-bci/3b83a956225695ff68e2243a9e1567db4f406ca3/data/snirf"
PAIRS = ("arms_talk", "arithmetic_audiobook", "arithmetic_rotation")
FILES = {
    **{pair: [f"bci_task_{number}_{pair}.snirf"] for number, pair in enumerate(PAIRS, start=1)},
    "pretrain": [f"pretrain_{number}.snirf" for number in range(1, 7)],
    "experiment_test": ["experiment_test.snirf"],
}
CHECKSUMS = {
    "pretrain_1.snirf": "66504d8cac50b111fae6a10f82c58607492154ff1d0f38654110eec522ff03de",
    "experiment_test.snirf": "12d689d22a2c68e1dc0d28a9a819bb8ac3ef703258e7f76ccc560b5be465ba1d",
}

ORIGIN = Origin(
    name="lights_in_the_brain",
    description="One person's fNIRS at rest and in pairs of mental tasks.",
    citation="Kran (2021). Lights in the Brain: github.com/esbenkc/fnirs-bci.",
    terms="MIT.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """One `task` at a time: each pair has its own recording, which would give away a class across pairs."""
    if options.task is not None and options.task not in FILES:
        raise unknown("task", options.task, FILES)
    root = folder or _download(options.task or PAIRS[0])
    present = {path.name: path for path in find_files(root, "*.snirf")}
    tasks = [task for task, names in FILES.items() if present.keys() & set(names)]
    task = options.task or next(iter(tasks), PAIRS[0])
    if options.task is None and len(tasks) > 1:
        notify(f"The task {task} is read. Choose among {', '.join(tasks)} with --read task=NAME.")
    paths = [present[name] for name in FILES[task] if name in present] or find_files(root, FILES[task][0])
    data = read_runs([Run(path, "1", "", path.name) for path in paths], options)
    events = {"events": dict(zip("12", task.split("_"), strict=True))} if task in PAIRS else {}
    return data, {"periods": {"task": (0, 10)}, **events}


def _download(task: str) -> Path:
    from brainzoo.sources.download import fetch

    return fetch(ORIGIN.name, {name: (f"{URL}/{name}", CHECKSUMS.get(name)) for name in FILES[task]}, branch="main")
