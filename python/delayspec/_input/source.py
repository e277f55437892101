"""One file or UVData object, in the terms that the rest of the package uses."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np

from delayspec._base.errors import InputError
from delayspec._base.types import Array, Flags, Floats, Integers
from delayspec._input import polarisation
from delayspec._input.geometry import Agreement
from delayspec._input.recent import Recent, SameObjects, shared
from delayspec._input.row_index import distinct

if TYPE_CHECKING:
    from delayspec import _core

_UNITS = {"jy": "Jy", "kstr": "K str", "ksr": "K str", "k": "K", "mk": "mK"}
UNCALIBRATED = "uncalib"
#: HERA's correlator writes each visibility as this type.
INTEGER_PAIR = np.dtype([("r", np.int32), ("i", np.int32)])
#: This is WGS84's, in metres.
_EQUATORIAL_RADIUS = 6378137.0
_FLATTENING = 1 / 298.257223563
_POSITIONS_KNOWN: Recent[bool] = Recent(4)


@dataclass(frozen=True)
class MsContents:
    """What is read of a measurement set, and what is passed over."""

    column: str
    other_columns: tuple[str, ...]
    #: These spectral windows hold one broad channel beside the spectra.
    averaged_windows: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class RowTimes:
    """The times of a source's rows. Thousands of rows share each time, so it is stored once."""

    #: These are the distinct Julian dates, in ascending order.
    dates: Floats
    #: This is the LST of each date, in radians.
    lst: Floats
    #: This is the index in `dates` of each row.
    of_row: Array

    @classmethod
    def of(cls, julian_date: Floats, lst: Floats, name: str) -> "RowTimes":
        """Both arrays have a value for each row of the source that is called `name`."""
        if lst.shape != julian_date.shape:
            raise InputError(f"Cannot use {name}: its header arrays differ in length.")
        dates = distinct(julian_date)
        of_row = dates.searchsorted(julian_date)
        lst_of_date = np.full(len(dates), np.nan)
        if np.isfinite(lst).all():  # Otherwise the header finds the NaN, and refuses it.
            lst_of_date[of_row] = lst
        return cls(dates, lst_of_date, shared(of_row.astype(np.int32)))


@dataclass(frozen=True)
class Header:
    """What a source holds. Headers share their equal parts, so none of them may be changed."""

    name: str
    path: Path | None
    telescope: str
    #: This holds the latitude and longitude in radians, and the altitude in metres.
    location: tuple[float, float, float]
    #: Each antenna's position is east, north and up in metres. The keys are antenna numbers.
    antennas: dict[int, Floats]
    # The next five have one value for each row.
    antenna_1: Array
    antenna_2: Array
    times: RowTimes
    integration_time: Floats
    #: This is the w in metres that phasing took out of the data. It is zero for unprojected rows.
    phased_w: Floats
    # The next two have one value for each channel, in the file's order.
    freqs: Floats
    channel_width: Floats
    pols: tuple[int, ...]
    x_orientation: str | None
    units: str
    pol_convention: str | None
    geometry: Agreement
    antenna_names: dict[int, str]
    #: This is the polarisation of each channel, if each spectral window has its own.
    channel_pols: Integers | None = None
    #: This is set if x is taken as east because the telescope is the MWA, whatever the file says.
    mwa_feeds_assumed: bool = False
    ms_contents: MsContents | None = None
    #: Whether reads can leave the visibilities in the page cache, as `RawRows.mapped`.
    is_mappable: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of rows, channels and polarisations."""
        return len(self.antenna_1), len(self.freqs), len(self.pols)

    @property
    def julian_date(self) -> Floats:
        """A new array of the date of each row."""
        return np.asarray(self.times.dates[self.times.of_row])

    @property
    def lst(self) -> Floats:
        """A new array of the LST of each row."""
        return np.asarray(self.times.lst[self.times.of_row])

    def check(self) -> None:
        """Refuse a header that no run could use."""
        if fault := self._fault():
            raise InputError(f"Cannot use {self.name}: {fault}.")

    def _fault(self) -> str | None:
        by_row = (self.antenna_1, self.antenna_2, self.integration_time, self.phased_w)
        if not self.times.of_row.size:
            return "it has no rows"
        if any(array.shape != self.times.of_row.shape for array in by_row):
            return "its header arrays differ in length"
        numbers = (
            self.times.dates,
            self.times.lst,
            self.freqs,
            self.integration_time,
            self.phased_w,
        )
        if not all(np.isfinite(array).all() for array in numbers):
            return "times, uvw or frequencies are not finite"
        if not ((self.integration_time > 0).all() and (self.channel_width > 0).all()):
            return "integration times and channel widths must be positive"
        key = SameObjects(self.antenna_1, self.antenna_2, self.antennas)
        if not _POSITIONS_KNOWN.get(key, self._has_all_positions):
            return "it lacks the position of an antenna that has data"
        codes = self.pols if self.channel_pols is None else self.channel_pols
        if any(code not in polarisation.NAMES for code in codes):
            return "its polarisations are unknown"
        return None

    def _has_all_positions(self) -> bool:
        used = distinct(np.concatenate([self.antenna_1, self.antenna_2])).tolist()
        return all(np.isfinite(self.antennas.get(number, np.nan)).all() for number in used)


@dataclass(frozen=True)
class RowGains:
    """A sample is multiplied by the factor of its first antenna and the conjugate of its second."""

    #: The axes are (antenna and solution, channel, feed). NaN marks a flagged or missing gain.
    factors: Array
    #: These give the index in `factors` of each row's two antennas.
    first: Integers
    second: Integers
    #: Each feed is named by the code of its co-polar visibility.
    feeds: tuple[int, ...]
    #: A sample is flagged unless the size of its factor lies between these two.
    usable: tuple[float, float]


@dataclass(frozen=True)
class RawRows:
    """Data as they were read, shaped (row, channel × polarisation). They may exceed the request.

    `rows`, `channels` and `pols` are the ascending indices into the source that it holds.
    """

    #: These are the visibilities as the kernels take them. Other code should use `data`.
    stored: Array
    flags: Flags
    nsamples: Array
    rows: Integers
    channels: Integers
    pols: Integers
    #: The kernels have yet to apply these gains, if the source is calibrated.
    gains: RowGains | None = None
    #: If set, the columns run over polarisations, and within each over channels. Otherwise they run
    #: over channels, and within each over polarisations.
    pols_first: bool = False
    #: If set, this holds the visibilities for the kernels. `stored` has their type, but no columns.
    mapped: "_core.MappedRows | None" = None
    #: If set, `stored` has the type complex64, but its bytes are those of `INTEGER_PAIR`.
    holds_integers: bool = False
    #: If set, the visibilities are the conjugates of those stored.
    conjugated: bool = False

    @property
    def data(self) -> Array:
        """The visibilities as complex numbers, before any gains. This may be a copy."""
        if self.mapped:
            raise TypeError("Only the kernels can read mapped visibilities.")
        values = self.stored
        if self.holds_integers:
            values = values.view(np.int32).astype(float, order="C").view(complex)
        return values.conj() if self.conjugated else values

    @classmethod
    def from_cubes(
        cls, cubes: tuple[Array, Array, Array], rows: Integers, channels: Integers, pols: Integers
    ) -> "RawRows":
        """Take (row, channel, pol) arrays. The columns keep the order of the data.

        Data that are mapped have no channels here, and lie in the order of the flags.
        """
        data, flags, nsamples = cubes
        if holds_integers := data.dtype == INTEGER_PAIR:
            data = data.view(np.complex64)
        strides = (data if data.size else flags).strides
        pols_first = len(pols) > 1 and strides[2] > strides[1]

        def flat(cube: Array, dtype: type) -> Array:
            cube = cube.transpose(0, 2, 1) if pols_first else cube
            if cube.strides[0] == 0:  # Rows that are all alike stay one row.
                row: Array = np.ascontiguousarray(cube[0], dtype).ravel()
                return np.broadcast_to(row, (len(rows), len(row)))
            return np.ascontiguousarray(cube, dtype).reshape(len(cube), -1)

        return cls(
            flat(data, np.complex64 if data.dtype == np.complex64 else np.complex128),
            flat(flags, bool),
            flat(nsamples, np.float32),
            rows,
            channels,
            pols,
            pols_first=pols_first,
            holds_integers=holds_integers,
        )

    def as_cube(self, columns: Array) -> Array:
        """Return a view (row, channel, pol) of an array that has these rows' columns."""
        if self.pols_first:
            return columns.reshape(len(columns), len(self.pols), -1).transpose(0, 2, 1)
        return columns.reshape(len(columns), -1, len(self.pols))

    def as_columns(self, cube: Array) -> Array:
        """Return a (row, channel, pol) array with its columns in these rows' order."""
        return (cube.transpose(0, 2, 1) if self.pols_first else cube).reshape(len(cube), -1)


class Source(Protocol):
    header: Header
    #: This many neighbouring rows cost as much to read as one.
    chunk_rows: int

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        """Read the given ascending indices."""


def pols_by_channel(windows: Array, pols: Array | None, of_channels: Array) -> Integers | None:
    if pols is None:
        return None
    pol_of = dict(zip(np.ravel(windows).tolist(), np.ravel(pols).tolist(), strict=True))
    return np.array([pol_of[window] for window in of_channels.tolist()])


def standard_units(text: str | None) -> str:
    """Return our spelling of a unit. An unknown one stays, since --vis-units may replace it."""
    word = "".join((text or UNCALIBRATED).lower().split())
    return UNCALIBRATED if word.startswith(UNCALIBRATED) else _UNITS.get(word, str(text))


def check_units(units: str, name: str) -> None:
    if units not in (*_UNITS.values(), UNCALIBRATED):
        raise InputError(
            f"{name} is in {units!r}; known units are Jy, K str, K, mK and uncalib. Give one of "
            "them as --vis-units."
        )


def names_by_number(numbers: Array, names: Array) -> dict[int, str]:
    texts = (
        name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in names
    )
    return dict(zip(map(int, numbers), (text.strip("\0 ") for text in texts), strict=False))


def local_positions(
    numbers: Array, offsets: Array, latitude: float, longitude: float
) -> dict[int, Floats]:
    """Turn Earth-fixed offsets from the array's centre into east, north and up, by number."""
    positions = np.asarray(offsets, float) @ local_axes(latitude, longitude).T
    return dict(zip(map(int, numbers), positions, strict=True))


def earth_fixed(latitude: float, longitude: float, altitude: float) -> Floats:
    """Return the Earth-fixed position in metres of a site on the WGS84 ellipsoid."""
    eccentricity_squared = _FLATTENING * (2 - _FLATTENING)
    normal = _EQUATORIAL_RADIUS / np.sqrt(1 - eccentricity_squared * np.sin(latitude) ** 2)
    from_axis = (normal + altitude) * np.cos(latitude)
    above_equator = (normal * (1 - eccentricity_squared) + altitude) * np.sin(latitude)
    return np.array([from_axis * np.cos(longitude), from_axis * np.sin(longitude), above_equator])


def local_axes(latitude: float, longitude: float) -> Floats:
    """Return the east, north and up directions as rows of Earth-fixed coordinates."""
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude), np.tan(latitude)])
    return np.array([east, np.cross(up, east), up])
