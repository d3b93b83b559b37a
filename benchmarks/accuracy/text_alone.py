"""Text without a context, and its confidence, in folds of Pereira's training passages. It scores no test passage.

python benchmarks/accuracy/text_alone.py pereira2018 [--folds N] [--bertscore MODEL] [--set KEY=VALUE]...
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import brainzoo
from brainzoo.cli.options import parse_overrides
from brainzoo.data.splits import assign_folds
from brainzoo.inference.generation import Generation, write
from brainzoo.metrics.statistics import gain_p
from brainzoo.metrics.text_metrics import BertScore
from brainzoo.models.base.sentence_fit import rivals_of
from brainzoo.training.job import Job

N_FOLDS, N_STRANGE = 5, 4


def strangers(test: brainzoo.Dataset) -> dict[str, brainzoo.Dataset]:
    real, random = test.stack(), np.random.default_rng(0)
    some = real[:N_STRANGE]
    signals = {
        "Noise with the trials' mean and SD": random.normal(real.mean(axis=0), real.std(axis=0), some.shape),
        "Real trials, with their components in another order": some[:, random.permutation(some.shape[1])],
        "Real trials, ten times as loud": 10 * some,
    }
    alike = {
        "sfreq": 1,
        "tmin": 0,
        "channels": [each.name for each in test.recordings[0].channels],
        "channel_type": "fmri",
    }
    return {name: brainzoo.load_dataset({"X": each, **alike}) for name, each in signals.items()}


def run_fold(job: Job, training: brainzoo.Dataset, test: brainzoo.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    fitted, known = brainzoo.Decoder(job.run_config()).fit(training).fitted, training.table["text"].tolist()
    baseline = brainzoo.Decoder(Job.read("ridge_embedding.pereira2018", {}).run_config()).fit(training)
    written = write(fitted, test, Generation(), False)[1]
    texts, confidences = np.array([each.text for each in written]), [each.confidence for each in written]
    rivals = rivals_of(fitted.prepare(test)[1])[0]
    rows = {"group": test.table["group"], "true": test.table["text"], "confidence": confidences}
    rows |= {
        "own": texts,
        "rival": texts[rivals],
        "nearest": np.array(known)[baseline.rank(test, known).argmax(axis=1)],
    }
    strange = {
        name: [each.confidence for each in write(fitted, trials, Generation(), False)[1]]
        for name, trials in strangers(test).items()
    }
    return pd.DataFrame(rows)[rivals >= 0], pd.DataFrame(strange)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("--folds", type=int, nargs="+", default=range(N_FOLDS))
    parser.add_argument("--bertscore", default="sentence-transformers/all-MiniLM-L6-v2")
    parser.add_argument("--set", action="append")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    job = Job.read("brain_search.pereira2018_gpt2", parse_overrides(arguments.set))
    data = job.training_rows(brainzoo.load_dataset(arguments.data))
    folds = assign_folds(data.groups, None, N_FOLDS, 0)
    results = [run_fold(job, data[folds != fold], data[folds == fold]) for fold in arguments.folds]
    rows, strange = (pd.concat(each, ignore_index=True) for each in zip(*results, strict=True))

    metric, groups = BertScore(arguments.bertscore), pd.factorize(rows["group"])[0]
    scores = {
        name: np.array(metric.compute(predictions=rows[name].tolist(), references=rows["true"].tolist())["bertscore"])
        for name in ("own", "rival", "nearest")
    }
    print(f"{len(rows)} sentences. Whole: {rows['own'].str.fullmatch(r'[A-Z].*[.!?].?').mean():.3f}")
    for name, values in scores.items():
        print(f"BERTScore, {name}: {values.mean():.3f}, p = {gain_p(scores['own'] - values, groups)}")
    rows["wins"] = scores["own"] > scores["rival"]
    rows["bertscore"], rows["nearest's"] = scores["own"], scores["nearest"]
    thirds = rows.groupby(pd.qcut(rows["confidence"], 3), observed=True)
    print(thirds[["confidence", "wins", "bertscore", "nearest's"]].mean())
    print(f"AUC of the confidence for beating the rival: {roc_auc_score(rows['wins'], rows['confidence']):.3f}")
    print(strange.agg(["median", "max"]).T, rows["confidence"].describe(), sep="\n")


if __name__ == "__main__":
    main()
