"""Whether the measured noise is the predicted one."""

from collections import defaultdict

import numpy as np

from delayspec._notes import Notes
from delayspec._support.types import Arrays

#: Below this, differences lack too much of the noise for a small error in the autos to explain.
_LEAST_NOISE_RATIO = 0.6


class NoiseCheck:
    def __init__(self) -> None:
        self._ratios: dict[tuple[str, object], list[float]] = defaultdict(list)

    def see(self, path: str, place: tuple[int | slice, ...], variables: Arrays) -> None:
        band, level = path.split("/")
        if level == "noise":
            ratios = variables["noise_ratio"]
            self._ratios[band, place[0]] += ratios[np.isfinite(ratios)].tolist()

    def ratios(self) -> dict[tuple[str, object], float]:
        """The median over baselines, by band and product."""
        return {key: float(np.median(found)) for key, found in self._ratios.items() if found}

    def judge(self, notes: Notes) -> None:
        lowest = min(self.ratios().values(), default=1.0)
        notes.add("shared_noise", lowest < _LEAST_NOISE_RATIO, f"{lowest:.2g}")
