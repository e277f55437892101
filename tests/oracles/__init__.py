"""Slow, literal forms of the equations. Nothing here imports delayspec."""
