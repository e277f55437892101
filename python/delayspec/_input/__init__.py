"""Visibility files, and what is selected from them."""
