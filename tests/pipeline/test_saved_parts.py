"""A saved part comes back as it was written, or is refused."""

from collections import Counter

import numpy as np
import pytest

from delayspec import InputError
from delayspec._run.accumulators.base import Memory
from delayspec._run.scheduling.directory_store import DirectoryStore
from delayspec._run.scheduling.team import Team

NAME = "task-000000"
PART = {"sums": np.arange(5.0), "memory": Memory(1, 2, 3), "counts": Counter(a=2), "at": slice(4)}


def assert_is_the_part(part):
    np.testing.assert_equal(part, PART)


@pytest.fixture
def store(tmp_path):
    store = DirectoryStore(tmp_path)
    store.put(NAME, PART)
    assert_is_the_part(store.get(NAME))
    return store


@pytest.mark.parametrize("bits", [0x01, 0x08, 0xFF])
def test_no_damaged_byte_changes_a_part_unnoticed(store, bits):
    (path,) = store.folder.iterdir()
    whole = path.read_bytes()
    for index in range(len(whole)):
        path.write_bytes(whole[:index] + bytes([whole[index] ^ bits]) + whole[index + 1 :])
        with pytest.raises(InputError) as refusal:
            store.get(NAME)
        assert f"{path} is damaged" in str(refusal.value)


def test_a_truncated_part_is_refused(store):
    (path,) = store.folder.iterdir()
    whole = path.read_bytes()
    for length in range(0, len(whole), 7):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"damaged.*--overwrite"):
            store.get(NAME)


class Call:
    """Unpickling this calls the function."""

    def __init__(self, function, *arguments):
        self._call = function, arguments

    def __reduce__(self):
        return self._call


def test_a_part_that_holds_anything_but_data_is_refused(store, tmp_path):
    written = tmp_path / "written.npy"
    for content in (Call(np.save, str(written), 0), Call(Team, 1), Call(print), DirectoryStore):
        store.put(NAME, PART | {"more": content})
        with pytest.raises(InputError, match="it holds a"):
            store.get(NAME)
    assert not written.exists()
