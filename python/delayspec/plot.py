"""Plots of results. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

from delayspec._plots.images import correlation, wedge
from delayspec._plots.spectra import delta_squared, spectrum

__all__ = ["correlation", "delta_squared", "spectrum", "wedge"]
