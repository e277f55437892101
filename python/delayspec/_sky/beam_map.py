"""Beam integrals from a pyuvdata UVBeam."""

from pathlib import Path
from typing import Any

import numpy as np

from delayspec._input import polarisation
from delayspec._input.offline import quiet_and_offline
from delayspec._sky.beam import TabulatedBeam
from delayspec._support.errors import InputError
from delayspec._support.types import Floats

_CO_POLAR = (*polarisation.CO_POLAR, polarisation.STOKES_I)


def read_beam_file(path: Path, x_orientation: str | None) -> TabulatedBeam:
    from pyuvdata import UVBeam

    try:
        with quiet_and_offline():
            kind = "beamfits" if is_fits(path) else None
            beam = UVBeam.from_file(str(path), file_type=kind, run_check=False)
    except Exception as error:  # Its readers raise whatever a damaged file leads them to.
        raise InputError(f"Cannot read {path} as a beam file: {error}") from None
    return integrate_beam(beam, str(path), x_orientation)


def is_fits(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"SIMPLE"


def integrate_beam(beam: Any, name: str, x_orientation: str | None) -> TabulatedBeam:
    with quiet_and_offline():
        if beam.beam_type == "efield":
            beam = beam.efield_to_power(calc_cross_pols=False, inplace=False, run_check=False)
        orientation = beam.get_x_orientation_from_feeds()
    turned = None not in (orientation, x_orientation) and orientation != x_orientation
    patterns = {}
    for index, code in enumerate(map(int, beam.polarization_array)):
        if code in _CO_POLAR:
            # A power beam may keep its basis vectors apart; their powers add.
            values = np.real(beam.data_array[:, index]).sum(axis=0).reshape(beam.Nfreqs, -1)
            patterns[polarisation.other_feed(code) if turned else code] = values
    if not patterns:
        raise InputError(f"The beam {name} has no co-polar or Stokes I pattern.")
    for values in patterns.values():
        if not (np.isfinite(values).all() and (values.max(axis=1) > 0).all()):
            raise InputError(f"The beam {name} is NaN, or empty at some frequency.")
        values /= values.max(axis=1, keepdims=True)
    if {polarisation.XX, polarisation.YY} <= patterns.keys():
        mean = (patterns[polarisation.XX] + patterns[polarisation.YY]) / 2
        patterns.setdefault(polarisation.STOKES_I, mean)

    area, freqs = _pixel_areas(beam, name), np.ravel(beam.freq_array)
    tables = {
        code: np.column_stack([freqs, values @ area, values**2 @ area])[np.argsort(freqs)]
        for code, values in patterns.items()
    }
    return TabulatedBeam(name, tables)


def _pixel_areas(beam: Any, name: str) -> Floats:
    if beam.pixel_coordinate_system == "healpix":
        return np.full(beam.Npixels, 4 * np.pi / (12 * beam.nside**2))
    if beam.pixel_coordinate_system != "az_za":
        raise InputError(f"The beam {name} must be on a HEALPix or azimuth-zenith grid.")
    azimuth, zenith = beam.axis1_array, beam.axis2_array
    step = azimuth[1] - azimuth[0]
    if np.ptp(azimuth) + 1.01 * step < 2 * np.pi:
        raise InputError(f"The beam {name} does not cover all azimuths.")
    # A grid that holds both 0 and 2π counts that meridian once.
    around = np.where(azimuth - azimuth[0] < 2 * np.pi - step / 2, step, 0)
    edges = np.concatenate([zenith[:1], (zenith[1:] + zenith[:-1]) / 2, zenith[-1:]])
    return np.outer(-np.diff(np.cos(edges)), around).ravel()
