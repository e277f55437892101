"""Seeded simulations with known answers."""

from delayspec._simulation.array import redundant_array
from delayspec._simulation.raw import write_raw
from delayspec._simulation.raw_nights import write_nights
from delayspec._simulation.season import write_season
from delayspec._simulation.toy import toy_model

__all__ = ["redundant_array", "toy_model", "write_nights", "write_raw", "write_season"]
