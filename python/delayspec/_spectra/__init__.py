"""Spectra and their errors from arrays of streams, on top of the C++ kernels."""
