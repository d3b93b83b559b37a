"""The worked example of docs/audit.md: vowels that decode as well before each trial as during it.

python benchmarks/accuracy/imagined_vowels.py FOLDER docs/imagined_vowels.png
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import brainzoo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("picture")
    arguments = parser.parse_args()
    (row,) = brainzoo.benchmark(arguments.data, ["tangent_space"], jobs=1)["results"]
    control, places = row["control"], np.arange(len(row["subjects"]))
    bars = {
        "During the trial": [each["accuracy"] for each in row["subjects"].values()],
        f"In the {control['stop'] - control['start']:g} s before it": list(control["subjects"].values()),
    }
    figure = Figure(figsize=(6, 2.8), layout="constrained")
    axes = figure.subplots()
    for shift, (name, accuracies) in zip((-0.2, 0.2), bars.items(), strict=True):
        axes.bar_label(axes.bar(places + shift, accuracies, 0.38, label=name), fmt="%.2f", fontsize=8)
        print(f"{name}: {np.mean(accuracies):.3f}")
    axes.axhline(row["chance"], color="black", linestyle=":", label="Chance")
    axes.set_xticks(places, list(row["subjects"]))
    axes.set(ylabel="Accuracy", ylim=(0, 1.08))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(arguments.picture, dpi=110)


if __name__ == "__main__":
    main()
