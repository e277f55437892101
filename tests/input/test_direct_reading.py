"""UVH5 chunks that are read without HDF5."""

import h5py
import hdf5plugin
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from delayspec import InputError, estimate
from delayspec._input import chunks, slabs
from delayspec._input.buffers import Buffers
from delayspec._input.recent import Recent
from delayspec._input.uvdata import read_with_pyuvdata
from delayspec._input.uvh5 import Uvh5Source
from results import assert_same_result

SHAPE = (57, 13, 4)


def map_of(dataset):
    return chunks.ChunkMap.of(chunks.Storage.of(dataset.id, dataset.file.id))


def subset(size):
    return st.sets(st.integers(0, size - 1), min_size=1).map(lambda found: np.array(sorted(found)))


@given(
    chunk=st.none() | st.tuples(*(st.integers(1, size) for size in SHAPE)),
    dtype=st.sampled_from([bool, np.float32, np.complex64, np.complex128]),
    compressed=st.booleans(),
    variety=st.sampled_from([1, 2, 10**6]),
    budget=st.sampled_from([1, 3000, 10**7]),
    reads=st.lists(st.tuples(*map(subset, SHAPE)), min_size=1, max_size=3),
    swapped=st.booleans(),
)
def test_any_selection_equals_h5py(
    tmp_path_factory, chunk, dtype, compressed, variety, budget, reads, swapped
):
    values = np.random.default_rng(0).integers(variety, size=SHAPE).astype(dtype)
    path = tmp_path_factory.mktemp("chunks") / "file.h5"
    with h5py.File(path, "w") as file:
        file.create_dataset(
            "x", data=values, chunks=chunk, compression="lzf" if compressed else None
        )
    with h5py.File(path) as file, path.open("rb") as raw, pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_BUDGET", budget)
        patch.setattr(chunks.READING, "threads", 2)
        direct = chunks.DirectDataset(map_of(file["x"]))
        for indices in reads:
            np.testing.assert_array_equal(
                direct.read(raw.fileno(), *indices, swapped=swapped), values[np.ix_(*indices)]
            )


@given(
    chunk=st.tuples(*(st.integers(1, size) for size in SHAPE)),
    room=st.sampled_from([1, 10**7]),
    reads=st.lists(st.tuples(*map(subset, SHAPE)), min_size=1, max_size=3),
)
def test_any_selection_of_slabs_equals_h5py(tmp_path_factory, chunk, room, reads):
    values = np.random.default_rng(0).normal(size=SHAPE)
    path, kept = tmp_path_factory.mktemp("slabs") / "file.h5", Recent(room)
    with h5py.File(path, "w") as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "_SMALLEST_SLAB", 300)
        dataset = file.create_dataset("x", data=values, chunks=chunk, compression="gzip")
        for indices in [*reads, reads[0]]:
            out = np.empty([len(axis) for axis in indices])
            slabs.read_slabs(dataset, indices, out, kept, path)
            np.testing.assert_array_equal(out, values[np.ix_(*indices)])


def test_equal_rows_are_stored_once_although_the_last_chunk_is_padded(tmp_path):
    with h5py.File(tmp_path / "file.h5", "w") as file:
        file.create_dataset("x", data=np.ones(SHAPE), chunks=(20, 5, 4), compression="lzf")
    with h5py.File(tmp_path / "file.h5") as file, (tmp_path / "file.h5").open("rb") as raw:
        cube = chunks.DirectDataset(map_of(file["x"])).read(raw.fileno(), *map(np.arange, SHAPE))
    assert cube.strides[0] == 0
    assert (cube == 1).all()


def test_memory_is_reused_only_when_no_view_of_it_is_left():
    buffers, shape = Buffers(), (1000, 100)
    array = buffers.empty(shape, complex)
    address, view = array.ctypes.data, array[5:].real.T
    del array
    other = buffers.empty(shape, complex)
    assert not np.shares_memory(other, view)
    del view
    assert buffers.empty((700, 100), complex).ctypes.data == address


def test_a_file_that_was_rewritten_after_opening_is_listed_again(uvdata, save):
    path = save(uvdata)
    source = Uvh5Source(path)
    with h5py.File(path, "r+") as file:
        file.move("Data/visdata", "Data/old")
        file["Data/visdata"] = 2 * uvdata.data_array
    raw = source.read(*map(np.arange, uvdata.data_array.shape))
    np.testing.assert_array_equal(raw.as_cube(raw.data), 2 * uvdata.data_array)


def rewritten(path, name, **storage):
    with h5py.File(path, "r+") as file:
        values = file[name][()]
        del file[name]
        file.create_dataset(name, data=values, **storage)


@pytest.mark.parametrize(
    ("storage", "direct"),
    [
        ({}, True),
        ({"compression": "lzf"}, True),
        ({"compression": "gzip"}, False),
        ({"compression": "lzf", "shuffle": True}, False),
        ({"fletcher32": True}, False),
        (hdf5plugin.Bitshuffle(), False),
        ({"dtype": ">c16"}, None),
    ],
)
def test_every_storage_gives_what_pyuvdata_reads(uvdata, save, storage, direct):
    path = save(uvdata)
    right = read_with_pyuvdata(path, "uvh5")
    rewritten(path, "Data/visdata", **storage)
    if direct is not None:
        with h5py.File(path) as file:
            assert (map_of(file["Data/visdata"]) is not None) == direct
    found = Uvh5Source(path).read(*map(np.arange, right.data_array.shape))
    arrays = (right.data_array, right.flag_array, right.nsample_array)
    for ours, theirs in zip((found.data, found.flags, found.nsamples), arrays, strict=True):
        np.testing.assert_array_equal(ours, theirs.reshape(ours.shape))


def test_chunks_that_were_never_written_hold_the_fill_value(uvdata, save):
    path = save(uvdata)
    with h5py.File(path, "r+") as file:
        del file["Data/flags"]
        file.create_dataset("Data/flags", uvdata.flag_array.shape, bool, chunks=(9, 5, 1))[0] = (
            False
        )
    uvdata.flag_array[:] = False
    assert_same_result(estimate(path), estimate(uvdata))


@pytest.mark.parametrize("garbage", [b"\xff" * 40, b"\x00\x01", b"\x1f" * 999])
def test_a_damaged_chunk_is_named(uvdata, save, garbage):
    path = save(uvdata)
    with h5py.File(path, "r+") as file:
        file["Data/nsamples"].id.write_direct_chunk((0, 0, 0), garbage)
    with pytest.raises(InputError, match=f"{path.name}.*damaged"):
        estimate(path)
