"""UVH5 files whose data are linked, virtual, or stored in ways that only HDF5 knows."""

import contextlib
import itertools

import h5py
import numpy as np
import pytest

from delayspec import InputError, estimate
from delayspec._input import chunks
from delayspec._input.opening import open_source


def assert_holds(path, uvdata):
    """All rows and the first half are read, since wrong chunks may show in only one of them."""
    _, channels, pols = map(np.arange, uvdata.data_array.shape)
    arrays = (uvdata.data_array, uvdata.flag_array, uvdata.nsample_array)
    for rows in (np.arange(uvdata.Nblts), np.arange(uvdata.Nblts // 2)):
        found = open_source(path).read(rows, channels, pols)
        for ours, right in zip((found.data, found.flags, found.nsamples), arrays, strict=True):
            np.testing.assert_array_equal(found.as_cube(ours), right[rows])


def borrowing(uvdata, save, how, name):
    """A file that takes `name` from source.uvh5, and keeps a wrong copy at the same offsets."""
    source, decoy = save(uvdata, "source.uvh5"), uvdata.copy()
    if name in ("Data", "Data/visdata"):
        decoy.data_array *= 2
    if name in ("Data", "Data/flags"):
        decoy.flag_array = ~decoy.flag_array
    path = save(decoy, "view.uvh5")
    with h5py.File(path, "r+", libver="latest") as file:
        file.move(name, "decoy")
        if how == "virtual":
            layout = h5py.VirtualLayout(file["decoy"].shape, file["decoy"].dtype)
            layout[:] = h5py.VirtualSource(source.name, name, file["decoy"].shape)
            file.create_virtual_dataset(name, layout)
        elif how == "soft":
            file["step"] = h5py.ExternalLink(source.name, name)
            file[name] = h5py.SoftLink("/step")
        else:
            file[name] = h5py.ExternalLink(source.name, name)
    return path, source


BORROWINGS = [
    *itertools.product(["external", "soft", "virtual"], ["Data/visdata", "Data/flags"]),
    ("external", "Data"),
    ("external", "Header"),
]


@pytest.mark.parametrize("held", [(), ("view",), ("source",), ("view", "source")])
@pytest.mark.parametrize(("how", "name"), BORROWINGS)
def test_data_in_another_file_whatever_the_caller_has_open(polarised, save, how, name, held):
    path, _ = borrowing(polarised, save, how, name)
    with contextlib.ExitStack() as stack:
        for stem in held:
            stack.enter_context(h5py.File(path.with_stem(stem)))
        assert_holds(path, polarised)


@pytest.mark.parametrize(("how", "name"), BORROWINGS)
def test_a_missing_source_is_named(polarised, save, how, name):
    path, source = borrowing(polarised, save, how, name)
    source.unlink()
    with pytest.raises(InputError, match=r"view\.uvh5.*source\.uvh5.*missing"):
        estimate(path)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize(
    "maxshape",
    [(None, 16, 4), (900, 16, 4), (120, None, 4), (120, 16, None), (None, None, 4), (120, 40, 4)],
)
def test_axes_that_can_grow(polarised, save, libver, maxshape):
    path = save(polarised)
    with h5py.File(path, "r+", libver=libver) as file:
        del file["Data/visdata"]
        dataset = file.create_dataset(
            "Data/visdata", data=polarised.data_array, chunks=(60, 8, 2), maxshape=maxshape
        )
        storage = chunks.Storage.of(dataset.id, file.id)
        assert (chunks.ChunkMap.of(storage) is not None) == (maxshape[1:] == (16, 4))
    assert_holds(path, polarised)


def test_a_direct_reader_that_disagrees_with_hdf5_is_not_used(polarised, save, monkeypatch):
    table_of = chunks._chunk_table
    monkeypatch.setattr(chunks, "_VERDICTS", {})
    monkeypatch.setattr(chunks, "_chunk_table", lambda *a, **k: table_of(*a, **k)[::-1].copy())
    assert_holds(save(polarised, chunks=(30, 8, 2)), polarised)
    assert False in chunks._VERDICTS.values()


def test_each_kind_of_file_is_checked_once(polarised, save, monkeypatch):
    check, checked = chunks._reads_like_hdf5, []

    def counting(direct, dataset, path):
        checked.append(path.name)
        return check(direct, dataset, path)

    monkeypatch.setattr(chunks, "_VERDICTS", {})
    monkeypatch.setattr(chunks, "_reads_like_hdf5", counting)
    for name, shape in {"a": (30, 8, 2), "b": (30, 8, 2), "c": (7, 5, 3)}.items():
        assert_holds(save(polarised, name, chunks=shape), polarised)
    assert checked == ["a"] * 3 + ["c"] * 3
    assert all(chunks._VERDICTS.values())


def test_a_source_that_goes_missing_before_it_is_read_is_named(polarised, save):
    path, source = borrowing(polarised, save, "virtual", "Data/visdata")
    opened = open_source(path)
    source.unlink()
    with pytest.raises(InputError, match=r"source\.uvh5.*missing"):
        opened.read(*map(np.arange, polarised.data_array.shape))
