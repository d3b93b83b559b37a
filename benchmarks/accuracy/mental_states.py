"""Whether the general EEG encoder helps with mental states: sam40's four, with repeats 1 and 2 calibrating.

python benchmarks/accuracy/mental_states.py FOLDER --out runs/new_person

The encoder is rebuilt without sam40, and kept in --out.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from new_person import pretraining_data, stored
from studies import EEG_ENCODER, source_of, usual

import brainzoo
from brainzoo.metrics.statistics import mean_interval
from brainzoo.training.finetune import finetune
from brainzoo.training.fit import fit
from brainzoo.training.job import Job
from brainzoo.training.journal import Journal
from brainzoo.training.pretraining.on_episodes import pretrain_encoder

EARLIER, USUAL = "few_trial.general_eeg", "filter_bank_tangent_space"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    options, job = parser.parse_args(), Job.read(EEG_ENCODER, {})
    warnings.simplefilter("ignore", brainzoo.Notice)
    plan, config = job.pretraining, job.run_config()
    assert plan is not None
    without = stored(
        options.out / "without_sam40",
        lambda: pretrain_encoder(config, plan, pretraining_data(job, options.folder, "sam40"), Journal()),
    )
    data, rows = brainzoo.load_dataset(source_of("sam40", options.folder), task="all"), []
    encoders = without, brainzoo.load_pretrained(EARLIER).fitted
    for person in map(data.subject, data.subjects):
        is_last = person.table["run"] == "repeat 3"
        decoders = [finetune(each, person[~is_last], each.config, "new", Journal()) for each in encoders]
        decoders += [fit(each, person[~is_last], Journal()) for each in (config, usual(USUAL))]
        rows.append([each.score(person[is_last]).accuracy for each in decoders])
    print("| Decoder | Accuracy | Chance | The first row's lead, with its 95% interval |\n|---|---|---|---|")
    scores = np.array(rows).T
    for name, own in zip((f"`{EEG_ENCODER}`", f"`{EARLIER}`", "From scratch", f"`{USUAL}`"), scores, strict=True):
        gains = scores[0] - own
        lead = f"{gains.mean():+.3f} ± {np.ptp(mean_interval(gains)) / 2:.3f}" if gains.any() else ""
        print(f"| {name} | {own.mean():.3f} | 0.250 | {lead} |")


if __name__ == "__main__":
    main()
