import pickle

import numpy as np
import pandas as pd
import pytest

import brainzoo
from brainzoo import BrainzooError
from brainzoo.sources.named import pereira2018
from tests.support.commands import as_json


def test_pereira_rows_are_the_files_own(shared):
    folder = shared / "pereira2018"
    data, table = brainzoo.load_dataset(f"pereira2018:{folder}"), pd.read_csv(folder / "sentences.csv")
    np.testing.assert_array_equal(data.stack()[..., 0], np.load(folder / "fmri.npz")["X"])
    assert data.table["text"].tolist() == [" ".join(sentence.split()) for sentence in table.sentence]
    assert len(set(zip(data.groups, table.passage, strict=True))) == len(set(data.groups)) == 168
    assert sorted(np.bincount(data.strata)) == [27, 72, 72, 72, 96, 96, 96, 96]
    assert as_json("inspect", f"pereira2018:{folder}")["n_channels"] == 1000


def test_sherlock_has_no_cartoon_no_repeats_and_a_gap_between_blocks(shared):
    folder = shared / "sherlock"
    data = brainzoo.load_dataset(f"sherlock:{folder}", subjects=["s2", "s3"])
    person, table = data.subject("s2"), pd.read_csv(folder / "segments.csv")
    table.index = table.text.str.split().str.join(" ")
    used = table[~table.index.duplicated()].loc[person.table["text"]]
    assert (used.cartoon.any(), used.index.is_unique, used.tr_stop.max() <= 1976 - 52) == (False, True, True)
    edges = used.groupby(person.groups).agg({"tr_start": "min", "tr_stop": "max"}).sort_values("tr_start").to_numpy()
    assert (len(edges), min(edges[1:, 0] - edges[:-1, 1])) == (10, 8)
    assert person.table["group"].tolist() == data.subject("s3").table["group"].tolist()
    scans = np.load(folder / "fmri.npz")["X_int8"][1] / 24
    np.testing.assert_allclose(person.stack()[0, :, 0], scans[26], atol=1e-6)
    np.testing.assert_allclose(person.stack()[15, :, 0], scans[43:55].mean(axis=0), atol=1e-6)


def test_sherlock_has_a_time_axis_on_request(shared):
    source, scans = f"sherlock:{shared / 'sherlock'}", np.load(shared / "sherlock" / "fmri.npz")["X_int8"][1] / 24
    trials = brainzoo.load_dataset(source, subjects=["s2"], arguments={"around": 2}).stack()
    halves = [scans[43:49].mean(axis=0), scans[49:55].mean(axis=0)]
    np.testing.assert_allclose(trials[15].T, [*scans[41:43], *halves, *scans[55:57]], atol=1e-6)
    np.testing.assert_allclose(trials[0].T, scans[[24, 25, 26, 26, 27, 28]], atol=1e-6)
    with pytest.raises(BrainzooError, match="around"):
        brainzoo.load_dataset(source, arguments={"around": 5})


HEADER = "passage,position,sentence,experiment\n"
SCANS = {"X_int8": np.ones((1, 100, 3), np.int8), "scale": 1.0, "subjects": ["a"]}


@pytest.mark.parametrize(
    ("name", "arrays", "table", "cause"),
    [
        ("pereira2018", {"X": np.eye(3)}, HEADER + "0,0,Hello.,a\n", "a row for each of the 1"),
        ("pereira2018", {"X": np.eye(2)}, HEADER + "0,0,Hello.,a\n,1,Bye.,a\n", "line 3: 'passage' is empty"),
        ("pereira2018", {"Y": np.eye(2)}, HEADER, "should hold X, but it holds Y"),
        ("sherlock", SCANS, "tr_start,tr_stop,text,cartoon\n99,101,Hello.,False\n", "line 2: tr_start and tr_stop"),
        ("sherlock", SCANS, "tr_start,tr_stop,text,cartoon\n0,1,Hello.,True\n", "no usable segment"),
    ],
)
def test_a_faulty_copy_is_explained(tmp_path, name, arrays, table, cause):
    np.savez(tmp_path / "fmri.npz", **arrays)
    (tmp_path / ("segments.csv" if name == "sherlock" else "sentences.csv")).write_text(table)
    with pytest.raises(BrainzooError, match=cause):
        brainzoo.load_dataset(f"{name}:{tmp_path}")


def test_without_a_folder_the_error_says_what_to_make():
    with pytest.raises(BrainzooError, match=r"fmri\.npz.*then pass sherlock:FOLDER"):
        brainzoo.load_dataset("sherlock")


def test_a_pickle_of_something_else_is_explained(tmp_path):
    (tmp_path / pereira2018.PICKLE).write_bytes(pickle.dumps({"0": {"words": [["Hello."]]}}))
    with pytest.raises(BrainzooError, match="should hold passages"):
        brainzoo.load_dataset(f"pereira2018:{tmp_path}")
