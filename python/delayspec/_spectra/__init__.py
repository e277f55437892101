"""Delay spectra of single streams and pairs."""
