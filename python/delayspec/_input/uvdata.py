"""Sources that go through pyuvdata: UVData objects, UVFITS, MIRIAD and the rest."""

from pathlib import Path
from typing import Any

import numpy as np

from delayspec._input.offline import quiet_and_offline
from delayspec._input.source import Header, RawRows, local_positions, standard_units
from delayspec._support.errors import InputError
from delayspec._support.types import Integers


def header_of(uvdata: Any, name: str, path: Path | None) -> Header:
    telescope = uvdata.telescope
    location = telescope.location
    latitude, longitude = float(location.lat.rad), float(location.lon.rad)
    phased = [
        number
        for number, centre in uvdata.phase_center_catalog.items()
        if centre["cat_type"] != "unprojected"
    ]
    return Header(
        name=name,
        path=path,
        telescope=str(telescope.name),
        location=(latitude, longitude, float(location.height.to_value("m"))),
        antennas=local_positions(
            telescope.antenna_numbers, telescope.antenna_positions, latitude, longitude
        ),
        antenna_1=np.asarray(uvdata.ant_1_array, np.int32),
        antenna_2=np.asarray(uvdata.ant_2_array, np.int32),
        julian_date=np.asarray(uvdata.time_array, float),
        lst=np.asarray(uvdata.lst_array, float),
        integration_time=np.asarray(uvdata.integration_time, float),
        phased_w=np.where(np.isin(uvdata.phase_center_id_array, phased), uvdata.uvw_array[:, 2], 0),
        freqs=np.asarray(uvdata.freq_array, float),
        channel_width=np.abs(np.asarray(uvdata.channel_width, float)),
        pols=tuple(map(int, uvdata.polarization_array)),
        x_orientation=telescope.get_x_orientation_from_feeds(),
        units=standard_units(uvdata.vis_units, name),
        pol_convention=uvdata.pol_convention and uvdata.pol_convention.lower(),
    )


def read_with_pyuvdata(path: Path, file_type: str | None, **selection: object) -> Any:
    from pyuvdata import UVData

    try:
        with quiet_and_offline():
            return UVData.from_file(str(path), file_type=file_type, run_check=False, **selection)
    except MemoryError:
        raise
    except Exception as error:  # Its readers raise whatever a damaged file leads them to.
        raise InputError(
            f"Cannot read {path} as visibilities (UVH5, UVFITS, MIRIAD, ...); it may be "
            f"truncated or of another kind: {error}"
        ) from None


def _select(uvdata: Any, index: Any, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
    cubes = (uvdata.data_array[index], uvdata.flag_array[index], uvdata.nsample_array[index])
    return RawRows.from_cubes(cubes, rows, channels, pols)


class ObjectSource:
    """A UVData object, which is never changed."""

    chunk_rows = 1

    def __init__(self, uvdata: Any, name: str, path: Path | None = None) -> None:
        if uvdata.data_array is None or uvdata.time_array is None:
            raise InputError(f"{name} holds no visibilities; read it with read_data=True.")
        self._uvdata = uvdata
        self.header = header_of(uvdata, name, path)
        shape = (len(self.header.lst), len(self.header.freqs), len(self.header.pols))
        arrays = (uvdata.data_array, uvdata.flag_array, uvdata.nsample_array)
        if any(np.shape(array) != shape for array in arrays):
            raise InputError(f"The data, flags and nsamples of {name} must be shaped {shape}.")

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        span = np.arange(channels[0], channels[-1] + 1)
        index = (rows, slice(span[0], span[-1] + 1))
        return _select(self._uvdata, index, rows, span, np.arange(len(self.header.pols)))


class PartialSource:
    """A file that is read a range of times at a time."""

    chunk_rows = 1

    def __init__(self, path: Path, file_type: str | None) -> None:
        self._path, self._file_type = path, file_type
        # Only UVFITS has a header that lists every row.
        whole = file_type != "uvfits"
        self.header = header_of(
            read_with_pyuvdata(path, file_type, read_data=whole), str(path), path
        )

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        header = self.header
        if self._file_type == "uvfits":
            part = read_with_pyuvdata(self._path, "uvfits", blt_inds=rows, freq_chans=channels)
            return _select(part, ..., rows, channels, np.arange(len(header.pols)))
        dates, margin = header.julian_date[rows], 1e-8
        # MIRIAD stamps the start of an integration, and selects on that.
        reach = margin + header.integration_time.max() / 86400
        part = read_with_pyuvdata(
            self._path, self._file_type, time_range=[dates.min() - reach, dates.max() + reach]
        )
        keys = zip(part.ant_1_array, part.ant_2_array, part.time_array, strict=True)
        place = {key: index for index, key in enumerate(keys)}
        wanted = zip(header.antenna_1[rows], header.antenna_2[rows], dates, strict=True)
        found = np.array([place[key] for key in wanted])
        return _select(part, np.ix_(found, channels, pols), rows, channels, pols)
