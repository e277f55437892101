"""Keeps astropy, and so pyuvdata, off the network: compute nodes have none."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quiet_and_offline() -> Iterator[None]:
    """Also mutes their warnings, which concern metadata that delay spectra do not use."""
    from astropy.utils import data, iers

    with (
        warnings.catch_warnings(action="ignore"),
        data.conf.set_temp("allow_internet", False),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
    ):
        yield
