"""What a result depends on, as plain values under names that a message can show."""

import json
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from delayspec._base.settings.options import INPUTS, Options, flag
from delayspec._input.linked_files import linked_files
from delayspec._input.opening import files_of
from delayspec._input.source import Header
from delayspec._run.plan import Plan
from delayspec._run.scheduling.fingerprint import Identity
from delayspec._version import __version__

#: Options that only share out the machine.
_RESOURCES = ("threads", "memory")
#: Options that say where the result goes, but do not change it.
_DESTINATION = ("out", "overwrite", "resume")
#: The files of these options belong to the bands in turn, so their order matters.
_ONE_FOR_EACH_BAND = ("weighting", "model_covariance")
#: pyuvdata's records of where an object came from, which hold paths and the time of day.
_PROVENANCE = ("_history", "_filename")


def of_request(options: Options) -> Identity:
    """What all ranks of a run must have been asked for."""
    identity = _settings(options, without=_RESOURCES)
    for name, items in options.inputs().items():
        identity[flag(name)] = sorted(str(_place(i)) for i in items if isinstance(i, Path | str))
    return identity | {flag("out"): str(_place(options.out))}


def of_work(plan: Plan) -> Identity:
    """What saved parts must share to be merged. Files count by place, size and time of change."""
    identity = _settings(plan.options, without=(*_RESOURCES, *_DESTINATION, *INPUTS))
    for name, items in plan.options.inputs().items():
        for index, item in enumerate(items):
            label = item.resolve() if isinstance(item, Path) else index
            identity[f"{name} {label}"] = _state(item)
        if name in _ONE_FOR_EACH_BAND:
            identity[f"the order of {flag(name)}"] = [
                str(item.resolve()) if isinstance(item, Path) else "array" for item in items
            ]
    headers = plan.selection.headers
    identity["the files that can be read"] = _checksum(
        sorted(str(_place(header.path)) for header in headers)
    )
    identity["the inputs' metadata"] = _checksum(sorted(map(_metadata, headers)))
    identity["the bands' response"] = _checksum(
        [[_rounded(used.kappa) for used in band.by_pol] for band in plan.selection.bands]
    )
    identity["the division of the work"] = _checksum(
        [
            [(c.groups, c.baselines, c.timeline.times) for c in plan.batches],
            plan.cell_slots,
            [(task.batch, task.slots.start, task.slots.stop) for task in plan.tasks],
        ]
    )
    return dict(json.loads(json.dumps(identity)))


def _settings(options: Options, without: Iterable[str]) -> Identity:
    recorded = options.record()
    settings = {flag(name): recorded[name] for name in recorded.keys() - set(without)}
    return {"the version of delayspec": __version__, **settings}


def _place(item: object) -> object:
    return item.resolve() if isinstance(item, Path) else item


def _state(item: object) -> object:
    if isinstance(item, Path):
        stats = [file.stat() for file in [*files_of(item), *linked_files(item)] if file.exists()]
        return [(stat.st_size, stat.st_mtime_ns) for stat in stats]
    return item if isinstance(item, str) else _checksum(item)


def _metadata(header: Header) -> int:
    """For a file that was edited with its size and time kept, or that is now read differently."""
    rows = (header.antenna_1, header.antenna_2, header.integration_time)
    times = (header.times.dates, header.times.of_row)
    labels = (header.pols, header.x_orientation, header.units, header.pol_convention)
    computed = (header.location, list(header.antennas.values()), header.times.lst, header.phased_w)
    return _checksum(
        [rows, times, header.freqs, header.channel_width, labels, *map(_rounded, computed)]
    )


def _rounded(values: object) -> str:
    """Stands for computed values, whose last bits may differ on the node that resumes."""
    sizes = np.abs(np.asarray(values, float)).ravel()
    return f"{(sizes * np.linspace(1, 2, len(sizes))).sum():.8e}"


def _checksum(value: object, start: int = 0) -> int:
    """Of arrays, containers and pyuvdata's objects, with every one of their parameters."""
    parts: Iterable[object]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        start = _checksum((value.shape, value.dtype.str), start)
        return zlib.crc32(np.ascontiguousarray(value).data, start)
    if isinstance(value, np.ndarray):
        parts = value.ravel().tolist()
    elif isinstance(value, Mapping):
        parts = sorted(value.items(), key=lambda item: str(item[0]))
    elif isinstance(value, list | tuple):
        parts = value
    elif any(base.__name__ == "UVBase" for base in type(value).__mro__):
        held = sorted(item for item in vars(value).items() if item[0] not in _PROVENANCE)
        parts = [(name, p.value) for name, p in held if hasattr(p, "expected_type")]
    else:
        return zlib.crc32(f"{value};".encode(errors="replace"), start)
    for part in parts:
        start = _checksum(part, start)
    return zlib.crc32(b"]", start)
