"""Visibilities that stay in the page cache give what copies of them give."""

import itertools
import os
from functools import partial

import h5py
import numpy as np
import pytest
from pyuvdata import utils

from corrections import flags_for, gains_for
from delayspec import InputError, _core, estimate, simulate
from delayspec._input import chunks
from delayspec._input.source import INTEGER_PAIR
from delayspec._input.uvh5 import Uvh5Source
from delayspec._input.views import standard_views
from results import BEAM, assert_same_result

ALL_POLS = ["xx", "yy", "xy", "yx", "pQ"]


@pytest.fixture
def run(run):
    """Takes lone baselines too, without which a run would use too little of these small files."""
    return partial(run, pairs="all")


@pytest.fixture
def mapped(monkeypatch, tmp_path):
    """Lets small files count as large, and lists what each attempt to map them gives."""
    (probe := tmp_path / "probe").write_bytes(b"x")
    with probe.open("rb") as file:
        if not _core.is_safe_to_map(file.fileno()):
            pytest.skip("needs Linux 5.14 and a local folder for temporary files")
    monkeypatch.setattr("delayspec._run.sweeps._BLOCK_BYTES", 1)
    monkeypatch.setattr("delayspec._input.uvh5._LEAST_MAPPED_BYTES", 1)
    attempts, original = [], chunks.DirectDataset.map

    def listed(*arguments, **options):
        attempts.append(original(*arguments, **options))
        return attempts[-1]

    monkeypatch.setattr(chunks.DirectDataset, "map", listed)
    return attempts


def store_again(path, names=("visdata", "flags", "nsamples"), axes=(0, 1, 2), **storage):
    with h5py.File(path, "r+") as file:
        for name in names:
            values = file["Data"].pop(name)[()].transpose(axes)
            file["Data"].create_dataset(name, data=values, **storage)


@pytest.mark.parametrize(
    ("chunk", "axes", "precision"),
    list(
        itertools.product(
            [None, (7, 4, 1), (16, 3, 2), (1, 4, 4)],
            [(0, 1, 2), (0, 2, 1)],
            [np.complex64, np.complex128],
        )
    ),
)
def test_every_layout_gives_what_pyuvdata_calibrates(
    raw, save, run, mapped, chunk, axes, precision
):
    """Half the baselines are reversed, the channels descend, and the bands cut through chunks."""
    raw.data_array = raw.data_array.astype(precision).astype(complex)
    gains, flags = gains_for(raw), flags_for(raw, 0.02)
    options = {"pol": ALL_POLS, "channels": ["0:7", "7:16"]}
    calibrated = utils.uvcalibrate(
        utils.apply_uvflag(raw, flags, inplace=False), gains, inplace=False
    )
    right = run(calibrated, **options)
    raw.conjugate_bls(np.flatnonzero((raw.ant_1_array + raw.ant_2_array) % 2))
    raw.reorder_freqs(channel_order="-freq")
    raw.data_array = raw.data_array.astype(precision)
    store_again(path := save(raw), axes=axes, chunks=chunk)

    assert_same_result(run(path, calibration=gains, flags=flags, **options), right)
    assert mapped
    assert all(mapped)


@pytest.mark.usefixtures("every_isa")
def test_mapped_and_copied_files_give_the_same_bits(polarised, save, run, mapped):
    """The second file is compressed only in its flags, which HDF5 must then read."""
    times = np.unique(polarised.time_array)
    paths = [
        save(polarised.select(times=part, inplace=False, run_check=False), f"{index}.uvh5")
        for index, part in enumerate((times[:3], times[3:]))
    ]
    store_again(paths[1], ["flags"], compression="gzip")
    copied = run(paths, pol=ALL_POLS, memory="1GB")
    assert not mapped
    found = run(paths, pol=ALL_POLS)
    assert len(mapped) == 2
    assert all(mapped)
    assert_same_result(found, copied, tolerance=0)


@pytest.mark.parametrize("stacks", [False, True])
def test_operators_in_time_take_mapped_files(save, mapped, stacks):
    array = {"side": 2, "times": 40, "channels": 24, "drifting": True, "flagged_channels": [9]}
    paths = [
        save(simulate.redundant_array(**array, night=night), f"{night}.uvh5")
        for night in range(1 + stacks)
    ]
    options = {"beam": BEAM, "inpaint": True, "fringe_rate": "sky", "stack_nights": stacks}
    copied = estimate(paths, **options, memory="1GB")
    assert_same_result(estimate(paths, **options), copied, tolerance=0)
    assert mapped
    assert all(mapped)


@pytest.mark.parametrize(
    "reason", ["compressed", "big-endian", "one pol of four", "ordered by baseline"]
)
def test_other_files_are_copied(polarised, save, run, mapped, reason):
    pols = ["xx"] if reason == "one pol of four" else ALL_POLS
    right = run(polarised, pol=pols)
    if reason == "ordered by baseline":
        polarised.reorder_blts("baseline", run_check=False)
    storage = {"compressed": {"compression": "lzf"}, "big-endian": {"dtype": ">c16"}}
    store_again(path := save(polarised), ["visdata"], **storage.get(reason, {}))
    assert_same_result(run(path, pol=pols), right)
    assert not mapped


@pytest.mark.parametrize(("pols", "is_mapped"), [(ALL_POLS, True), (["xx"], False)])
def test_the_share_in_use_counts_all_files_of_one_time(
    polarised, save, run, mapped, pols, is_mapped
):
    paths = [
        save(
            polarised.select(freq_chans=range(k, k + 2), inplace=False, run_check=False),
            f"{k}.uvh5",
        )
        for k in range(0, 16, 2)
    ]
    assert_same_result(run(paths, pol=pols), run(polarised, pol=pols))
    assert any(mapped) == is_mapped


@pytest.mark.usefixtures("mapped")
def test_a_file_with_unwritten_chunks_is_not_planned_as_mapped(polarised, save):
    """HDF5 must read it, and the copy would take memory that the plan has not allowed for."""
    path, values = save(polarised), polarised.data_array
    assert Uvh5Source(path).header.is_mappable
    with h5py.File(path, "r+") as file:
        del file["Data/visdata"]
        file.create_dataset("Data/visdata", values.shape, complex, chunks=(7, 4, 1))[:50] = values[
            :50
        ]
    assert not Uvh5Source(path).header.is_mappable


@pytest.mark.parametrize("storage", [{"compression": "lzf"}, {"dtype": ">c16"}])
@pytest.mark.usefixtures("mapped")
def test_a_file_that_was_stored_otherwise_after_opening_is_copied(polarised, save, storage):
    source = Uvh5Source(path := save(polarised))
    store_again(path, ["visdata"], **storage)
    with chunks.mapping(True):
        found = source.read(*map(np.arange, polarised.data_array.shape))
    np.testing.assert_array_equal(found.as_cube(found.data), polarised.data_array)


@pytest.mark.parametrize("lost_bytes", [1, 20_000])
@pytest.mark.usefixtures("mapped")
def test_data_beyond_the_end_of_a_file_are_not_mapped(tmp_path, lost_bytes):
    """A page that is partly there would read as zeros, and one that is not would end the run."""
    with h5py.File(path := tmp_path / "file.h5", "w") as file:
        dataset = file.create_dataset("x", data=np.ones((101, 31, 1), complex))
        end = dataset.id.get_offset() + dataset.nbytes
        direct = chunks.DirectDataset(chunks.ChunkMap.of(chunks.Storage.of(dataset.id, file.id)))
    everything = [np.arange(size) for size in (101, 31, 1)]
    with path.open("rb") as raw:
        assert direct.map(raw.fileno(), *everything, swapped=False)
        os.truncate(path, end - lost_bytes)
        assert direct.map(raw.fileno(), *everything, swapped=False) is None


def test_a_file_that_is_cut_short_during_a_run_is_named(polarised, save, run, mapped, monkeypatch):
    store_again(path := save(polarised), ["visdata"])
    listed = chunks.DirectDataset.map

    def cut_first(*arguments, **options):
        os.truncate(path, path.stat().st_size // 2)
        return listed(*arguments, **options)

    monkeypatch.setattr(chunks.DirectDataset, "map", cut_first)
    with pytest.raises(InputError, match=f"{path.name}.*damaged"):
        run(path, pol=ALL_POLS)
    assert mapped == [None]


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("route", ["mapped", "copied", "decoded by HDF5"])
@pytest.mark.parametrize(("integers", "conjugated"), [(True, False), (False, True), (True, True)])
def test_integers_and_conjugates_give_what_pyuvdata_calibrates(
    raw, save, run, mapped, route, integers, conjugated
):
    """The integers are too large for single precision, and some are zero or look like NaN."""
    raw.select(freq_chans=range(13), run_check=False)
    raw.data_array = np.round(raw.data_array * 2e9 / np.abs(raw.data_array).max())
    crosses = np.flatnonzero(raw.ant_1_array != raw.ant_2_array)
    raw.data_array[crosses[::5], 3], raw.data_array[crosses[::7], 9] = 0, -1 - 1j
    gains = gains_for(raw)
    right = run(utils.uvcalibrate(raw, gains, inplace=False), pol=ALL_POLS)
    raw.conjugate_bls(np.flatnonzero((raw.ant_1_array + raw.ant_2_array) % 2))
    if conjugated:
        raw.data_array, raw.uvw_array = raw.data_array.conj(), -raw.uvw_array
    path = save(
        raw,
        data_write_dtype=INTEGER_PAIR if integers else None,
        data_compression="gzip" if route == "decoded by HDF5" else None,
    )

    memory = "1GB" if route == "copied" else None
    assert_same_result(run(path, calibration=gains, pol=ALL_POLS, memory=memory), right)
    assert any(mapped) == (route == "mapped")
    as_written = raw.data_array.conj() if conjugated else raw.data_array
    read = standard_views(Uvh5Source(path))[0].read(*map(np.arange, as_written.shape))
    assert (read.holds_integers, read.conjugated) == (integers, conjugated)
    np.testing.assert_array_equal(read.as_cube(read.data), as_written)
