import collections
import contextlib
import os
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from brainzoo import BrainzooError
from brainzoo.sources.formats.plain_pickle import read_pickle

LEAVES = st.none() | st.booleans() | st.integers() | st.text() | st.binary() | st.floats(allow_nan=False)
NUMBERS = arrays(st.sampled_from(["<f4", ">f8", "i2", "u1", "?"]), array_shapes(min_side=0, max_side=3))
VALUES = st.recursive(
    LEAVES | NUMBERS | NUMBERS.map(np.asfortranarray),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("pickles") / "data.pkl"


@given(value=VALUES, protocol=st.sampled_from([3, 4]))
def test_plain_values_are_what_pickle_reads(path, value, protocol):
    path.write_bytes(pickle.dumps(value, protocol))
    np.testing.assert_equal(read_pickle(path), value)


class MakesAFolder:
    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return os.mkdir, (str(self.folder),)


@pytest.mark.parametrize("protocol", range(6))
def test_nothing_in_it_is_run(path, tmp_path, protocol):
    path.write_bytes(pickle.dumps({"fmri": [MakesAFolder(tmp_path / "made")]}, protocol))
    with pytest.raises(BrainzooError, match=r"it names \w+\.mkdir, but may hold only plain containers and arrays"):
        read_pickle(path)
    assert not (tmp_path / "made").exists()
    pickle.loads(path.read_bytes())
    assert (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (collections.OrderedDict(a=1), "names collections.OrderedDict"),
        ({1, 2}, "holds a set"),
        (np.array([{"a": 1}]), "something else than numbers"),
        (np.zeros(2, [("a", "f4")]), "something else than numbers"),
        (np.ma.zeros(2), "may hold only plain"),
        (np.ndarray, "holds a function"),
    ],
)
def test_anything_else_is_refused(path, value, cause):
    path.write_bytes(pickle.dumps([value], 4))
    with pytest.raises(BrainzooError, match=cause):
        read_pickle(path)


def test_a_small_file_cannot_unfold_into_a_huge_one(path):
    value = [0]
    for _ in range(60):
        value = [value, value]
    path.write_bytes(pickle.dumps(value))
    with pytest.raises(BrainzooError, match="more items than it has bytes"):
        read_pickle(path)


@given(changes=st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 255)), min_size=1, max_size=3))
def test_damage_gets_an_error_of_ours_or_a_plain_value(path, changes):
    content = bytearray(pickle.dumps({"words": [["a", "b"]], "fmri": np.eye(2)}, 4))
    for place, byte in changes:
        content[place % len(content)] = byte
    path.write_bytes(content)
    with contextlib.suppress(BrainzooError):
        assert "brainzoo" not in repr(read_pickle(path))
