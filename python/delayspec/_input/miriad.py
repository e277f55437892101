"""Large MIRIAD data sets, some rows at a time: pyuvdata reads them only whole, record by record.

pyuvdata interprets the header, from an excerpt. That excerpt must also read the same here as there.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from delayspec._base.constants import SECONDS_PER_DAY, SPEED_OF_LIGHT
from delayspec._base.errors import InputError
from delayspec._base.types import Array, Integers
from delayspec._input.geometry import Projection, agreement, rows_to_check
from delayspec._input.miriad_records import Records, Unusual
from delayspec._input.offline import quiet_and_offline
from delayspec._input.source import Header, RawRows, RowTimes
from delayspec._input.uvdata import header_of, read_with_pyuvdata

#: The excerpt has this many records at each of two times, which tell a drift scan from a tracked
#: field.
_EXCERPT = 8


class MiriadSource:
    chunk_rows = 1

    def __init__(self, records: Records, model: Any) -> None:
        """Take the metadata from `model`, which pyuvdata has read from an excerpt."""
        self._records = replace(
            records,
            offsets={n: x.copy() for n, x in records.offsets.items() if n in ("corr", "cnt")},
        )
        codes, pairs = records.values("pol"), records.values("baseline").astype(np.int64)
        dates, seconds = records.values("time"), records.values("inttime").astype(float)
        pols = list(dict.fromkeys(codes.tolist()))
        ends = np.where(pairs > 65536, np.divmod(pairs - 65536, 2048), np.divmod(pairs, 256)) - 1
        order = np.lexsort((ends[1], ends[0], dates))
        is_new = np.any([np.diff(x[order], prepend=-1) != 0 for x in (dates, *ends)], axis=0)
        first = order[is_new]
        #: This gives the record of each (row, polarisation), or -1 if there is none.
        self._table = np.full((len(first), len(pols)), -1)
        self._table[np.cumsum(is_new) - 1, np.argmax(codes[order, None] == pols, axis=1)] = order
        if np.count_nonzero(self._table >= 0) < len(order):
            raise Unusual
        # MIRIAD gives the start of an integration.
        dates = dates[first] + seconds[first] / SECONDS_PER_DAY / 2
        uvw = records.values("coord")[first] * (1e-9 * SPEED_OF_LIGHT)
        antennas = ends[:, first].astype(np.int32)
        self.header = _header(records, model, antennas, dates, seconds[first], uvw, tuple(pols))

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        records, chosen = self._records, self._table[np.ix_(rows, pols)].ravel()
        first, count = int(channels[0]), int(channels[-1] - channels[0]) + 1
        safe_records = np.maximum(chosen, 0)  # The first record stands in for missing ones.
        try:
            data = records.read(
                records.offsets["corr"][safe_records] + 8 * first, count, np.complex64
            )
            flags = records.flags(safe_records, first, count)
            nsamples = np.ones((1, count), np.float32)
            if "cnt" in records.offsets:
                places, index = np.unique(records.offsets["cnt"][safe_records], return_inverse=True)
                nsamples = records.read(places + 8 * first, count, float).astype(np.float32)
                nsamples = nsamples[index] if len(places) > 1 else nsamples
        except OSError as error:
            raise InputError(f"Cannot read {records.path}; it may be damaged: {error}") from None
        data[chosen < 0], flags[chosen < 0] = 0, True

        def cube(values: Array) -> Array:
            by_pol = np.broadcast_to(values, data.shape).reshape(len(rows), len(pols), count)
            return by_pol.transpose(0, 2, 1)

        cubes = cube(data), cube(flags), cube(nsamples)
        return RawRows.from_cubes(cubes, rows, first + np.arange(count), pols)


def _header(
    records: Records,
    model: Any,
    ends: Array,
    dates: Array,
    seconds: Array,
    uvw: Array,
    pols: tuple[int, ...],
) -> Header:
    from pyuvdata import utils

    known = header_of(model, str(records.path), records.path)
    (centre, *others) = model.phase_center_catalog.values()
    phased = centre["cat_type"] != "unprojected"
    steady = ["source", "ra", "dec"] if phased else ["source"]
    lengths = [records.lengths["corr"], records.lengths.get("cnt", records.lengths["corr"])]
    if (
        others
        or any(np.ptp(records.offsets[name]) for name in steady)
        or known.channel_pols is not None
        or set(lengths) != {8 * len(known.freqs)}
        or uvw.shape[1:] != (3,)
        or not (phased or "phsframe" in records.kinds or _drifts_throughout(records))
    ):
        raise Unusual
    times, index = np.unique(dates, return_inverse=True)
    with quiet_and_offline():
        lst = utils.get_lst_for_time(times, telescope_loc=model.telescope.location)[index]
    rows = rows_to_check(*ends)
    projection = Projection(
        ends[0, rows],
        ends[1, rows],
        uvw[rows],
        np.full(len(rows), phased),
        lst[rows] - model.phase_center_app_ra[0],
        np.full(len(rows), model.phase_center_app_dec[0]),
    )
    header = replace(
        known,
        antenna_1=ends[0],
        antenna_2=ends[1],
        times=RowTimes.of(dates, lst, known.name),
        integration_time=seconds,
        pols=pols,
        phased_w=uvw[:, 2] if phased else np.zeros(len(uvw)),
        geometry=agreement(projection, known.antennas, known.location[0]),
    )
    header.check()
    return header


def _drifts_throughout(records: Records) -> bool:
    """Return whether the right ascension moves at every time. An excerpt may show only a slew."""
    _, first_of_time = np.unique(records.values("time"), return_index=True)
    return bool(np.diff(records.values("ra")[first_of_time], axis=0).all())


def open_miriad(path: Path) -> MiriadSource | None:
    """Open a data set, or return None if only pyuvdata can read it or say what is wrong with it."""
    try:
        records = Records.of(path)
        later = int(np.argmax(records.offsets["time"] != records.offsets["time"][0]))
        if not later:
            return None
        runs = [range(min(_EXCERPT, later)), range(later, min(later + _EXCERPT, len(records.ends)))]
        with tempfile.TemporaryDirectory() as folder:
            records.write_excerpt(runs, Path(folder))
            model = read_with_pyuvdata(Path(folder), "miriad")
            if not _reads_alike(MiriadSource(Records.of(Path(folder)), model), model):
                return None
        return MiriadSource(records, model)
    except (Unusual, InputError, OSError, UnicodeError):
        return None


def _reads_alike(source: MiriadSource, model: Any) -> bool:
    ours, theirs = source.header, header_of(model, "", None)
    if (len(ours.lst), ours.pols) != (len(theirs.lst), theirs.pols):
        return False
    order = np.lexsort((theirs.antenna_2, theirs.antenna_1, theirs.julian_date))
    rows = source.read(*map(np.arange, model.data_array.shape))
    flags = rows.as_columns(model.flag_array[order])
    samples = ((rows.data, model.data_array), (rows.nsamples, model.nsample_array))
    names = ("antenna_1", "antenna_2", "julian_date", "lst", "integration_time", "phased_w")
    return (
        np.array_equal(rows.flags, flags)
        and all(
            np.allclose(a[~flags], rows.as_columns(b[order])[~flags], 1e-6, 0, equal_nan=True)
            for a, b in samples
        )
        and all(np.allclose(getattr(ours, n), getattr(theirs, n)[order], 0, 1e-7) for n in names)
    )
