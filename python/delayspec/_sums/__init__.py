"""Sums over times that merge by addition."""
