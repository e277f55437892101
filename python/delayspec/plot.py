"""Plots of results. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

from delayspec._plots.spectra import spectrum

__all__ = ["spectrum"]
