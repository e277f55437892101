"""Simulated visibilities."""
