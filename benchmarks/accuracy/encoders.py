"""What pretraining without labels is worth, on datasets that were left out of it.

    python benchmarks/accuracy/encoders.py eeg|scaling|fnirs --out DIR

Run it in a folder that holds the datasets under their names. Each encoder is the shipped config, trained for fewer
epochs, and is scored as `brainzoo probe` does. A killed run goes on from DIR.
"""

import argparse
import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from brainzoo import load_dataset, load_pretrained
from brainzoo.common.pictures import as_bytes
from brainzoo.experiments.probe.features import ENCODER, UNTRAINED, Compared, compared_features, features_of
from brainzoo.experiments.probe.run import score_features
from brainzoo.training.fitted import Fitted
from brainzoo.training.job import Job
from brainzoo.training.journal import Journal
from brainzoo.training.pretraining.on_episodes import to_learn_from
from brainzoo.training.pretraining.on_windows import learn, read_studies, untrained
from brainzoo.training.pretraining.window_pairs import Study

CONFIGS = {"eeg": "channel_net.base_eeg", "fnirs": "channel_net.fnirs"}
EPOCHS = {"eeg": 8, "fnirs": 4}
# The datasets of one group are left out together, which spares some trainings and gives each encoder less data.
LEFT_OUT: dict[str, list[tuple[str, ...]]] = {
    "eeg": [("adhd_children", "eegmat", "ssvep_exo"), ("sam40", "uci_pictures"), ("eegmmidb",)],
    "fnirs": [("tufts_fnirs2mw",), ("finemi",), ("openfnirs",)],
}
READING: dict[str, dict] = {"sam40": {"task": "all"}, "eegmmidb": {"epoch": (0.5, 3.5)}}
SIZES = (3, 12, 48)  # people in pretraining
STEADY, N_STEADY = "without the course in time", 456
PAIR_ENCODER = "pair_encoder.tufts_fnirs2mw"


@cache
def job_of(kind: str) -> Job:
    return Job.read(CONFIGS[kind], {"pretraining.epochs": EPOCHS[kind]})


@cache
def studies_by_dataset(kind: str) -> dict[str, list[Study]]:
    job = job_of(kind)
    assert job.pretraining is not None
    encoder, wholes = untrained(job.run_config()), to_learn_from(job.pretraining, job.load_pretraining_data())
    return {each.origin.name: read_studies(encoder, each) for each in wholes}


@cache
def pretrained(kind: str, left_out: tuple[str, ...], out: Path, n_people: int | None = None) -> tuple[Fitted, int]:
    """The encoder, and the number of people that it learnt from."""
    job = job_of(kind)
    assert job.pretraining is not None
    studies = [each for name, own in studies_by_dataset(kind).items() if name not in left_out for each in own]
    people = [(at, person) for at, study in enumerate(studies) for person in study.people]
    people = [people[at] for at in sorted(np.random.default_rng(0).permutation(len(people))[:n_people])]
    studies = [replace(study, people=[own for of, own in people if of == at]) for at, study in enumerate(studies)]
    encoder, folder = untrained(job.run_config()), out / f"without {' '.join(left_out)}, {len(people)} people"
    (folder / ".resume").mkdir(parents=True, exist_ok=True)
    learn(encoder, [each for each in studies if each.people], job.pretraining, Journal(folder))
    return encoder, len(people)


def scores_of(compared: Compared, n_people: int | None) -> dict[str, float]:
    everybody = np.ones(len(compared.trials), bool)
    found = score_features(compared, everybody, 5, n_people, 2 if n_people is None else 4, seed=0)
    scores = {name: each.balanced_accuracy or 0 for name, each in found.scores.items()}
    return scores | {"chance": found.scores[ENCODER].balanced_chance or 0, "p": [1, *found.p_values.values()][-1]}


def rows_left_out(kind: str, out: Path) -> Iterator[dict]:
    for group in LEFT_OUT[kind]:
        for name in group:
            if not (path := out / f"{name}.json").exists():
                encoder, n_people = pretrained(kind, group, out)
                compared = compared_features(encoder, load_dataset(name, **READING.get(name, {})))
                *ours, plain = compared.forms.items()
                if kind == "eeg":
                    other = STEADY, [compared.forms[ENCODER][0][:, :N_STEADY]]
                else:
                    other = "pair_encoder", features_of(load_pretrained(PAIR_ENCODER).fitted, compared.trials)[1]
                compared = replace(compared, forms=dict([*ours, other, plain]))
                n_tested = len(compared.trials.subjects)
                row = {"dataset": name, "people": n_tested, "pretrained on": n_people, "all": scores_of(compared, None)}
                path.write_text(json.dumps(row | {"ten": scores_of(compared, 10) if n_tested > 12 else None}))
            yield json.loads(path.read_text())


def print_table(rows: Sequence[dict], key: str) -> None:
    rows = [row for row in rows if row[key]]
    columns = list(rows[0][key])
    print(f"\nLabels of {key} people\n| Dataset | People | {' | '.join(columns)} |\n{'|---' * (len(columns) + 2)}|")
    for row in rows:
        print(f"| {row['dataset']} | {row['people']} | {' | '.join(f'{each:.3f}' for each in row[key].values())} |")
    means = np.mean([list(row[key].values()) for row in rows], axis=0)
    print(f"| Mean | | {' | '.join(f'{each:.3f}' for each in means[:-1])} | |")


def scaling(out: Path) -> None:
    group = LEFT_OUT["eeg"][0]
    whole = [row for row in rows_left_out("eeg", out) if row["dataset"] in group]
    points = {whole[0]["pretrained on"]: {row["dataset"]: row["all"][ENCODER] for row in whole}}
    for size in SIZES:
        if not (path := out / f"scaling {size}.json").exists():
            encoder, scores = pretrained("eeg", group, out, size)[0], {}
            for name in group:
                data = load_dataset(name)
                rows, features = features_of(encoder, data)
                scores[name] = scores_of(Compared(data[rows], {ENCODER: features}), None)[ENCODER]
            path.write_text(json.dumps(scores))
        points[size] = json.loads(path.read_text())
    print(json.dumps(dict(sorted(points.items())), indent=1))

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    sizes = sorted(points)
    for axes, row in zip(figure.subplots(1, len(whole)), whole, strict=True):
        axes.plot(sizes, [points[size][row["dataset"]] for size in sizes], "o-", label="pretrained")
        axes.axhline(row["all"][UNTRAINED], color="C1", linestyle="--", label="untrained")
        axes.axhline(row["all"]["band power"], color="C2", linestyle=":", label="band power")
        axes.set(title=f"{row['dataset']} (chance {row['all']['chance']:.2f})", xscale="log")
        axes.set_xticks(sizes, map(str, sizes))
        axes.minorticks_off()
    figure.supxlabel("People in pretraining", fontsize=10)
    figure.supylabel("Balanced accuracy", fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    (out / "encoder_scaling.png").write_bytes(as_bytes(figure))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["eeg", "scaling", "fnirs"])
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.part == "scaling":
        scaling(arguments.out)
        return
    rows = list(rows_left_out(arguments.part, arguments.out))
    print_table(rows, "all")
    print_table(rows, "ten")


if __name__ == "__main__":
    main()
