"""Operators in frequency: filling flags, filtering foregrounds, and dense weightings."""
