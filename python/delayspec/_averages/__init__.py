"""Averages over delays and groups."""
