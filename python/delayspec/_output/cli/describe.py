"""The short description of a result."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
from rich import box
from rich.console import Console
from rich.table import Table

from delayspec._base.notes.outcomes import Outcome, stored_outcomes
from delayspec._base.notes.verdict import BEYOND_THE_TESTS, UNTESTED, verdict_lines, verdict_of
from delayspec._input.hdf5 import open_hdf5
from delayspec._output.cli.console import plain_console
from delayspec._result.format import root_attributes


def describe_levels(path: Path) -> None:
    with open_hdf5(path) as file:
        for name, level in file["band0"].items():
            arrays = [key for key, item in level.items() if isinstance(item, h5py.Dataset)]
            variables = [key for key in arrays if level[key].ndim > 1]
            plain_console().print(f"{name}: {', '.join(variables)}")


def describe_result(path: Path) -> None:
    attributes, console = root_attributes(path), plain_console()
    assert attributes is not None
    rows = json.loads(attributes["summary"])
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in ("band", "MHz", "z", "pol", "groups", "pairs", "times", "best σ", "noise ratio"):
        table.add_column(title, justify="right")
    for row in rows:
        table.add_row(
            str(row["band"]),
            "{:.2f}–{:.2f}".format(*row["mhz"]),
            _figure(row["redshift"], ".2f"),
            *(str(row[name]) for name in ("pol", "groups", "pairs", "times")),
            _figure(row["lowest_sigma_noise"], ".3g"),
            _figure(row.get("noise_excess", row["noise_ratio"]), ".2f"),
        )
    console.print(
        f"{path}: --pairs {attributes['pairs']}, delayspec {attributes['delayspec_version']}, "
        f"format {attributes['format_version']}",
        soft_wrap=True,
    )
    console.print(table)
    console.print(f"best σ: the lowest sigma_noise of a group, in {rows[0]['units']}")
    ratio = "at high delay over the assumed one" if "noise_excess" in rows[0] else "over the autos'"
    console.print(f"noise ratio: variance of differences {ratio}, median baseline")
    _print_verdict(attributes, console)


def _print_verdict(attributes: Mapping[str, Any], console: Console) -> None:
    """Print the tests first, so that the verdict and its cures are what stays on the screen."""
    tests = stored_outcomes(attributes)
    if tests:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0)
        table.add_column("test")
        table.add_column("outcome", no_wrap=True)
        table.add_column("size")
        for test in tests:
            failed = test["outcome"] == Outcome.FAILED
            outcome = test["outcome"].upper() if failed else test["outcome"]
            table.add_row(test["title"], outcome, test["size"], style="bold" if failed else None)
        console.print("", table, "")
    for _, line in verdict_lines({"notes": attributes["notes"]}):
        console.print(line, soft_wrap=True)
    if not tests:
        console.print(UNTESTED, soft_wrap=True)
    elif verdict_of(json.loads(attributes["notes"])) != "do not use":
        console.print(BEYOND_THE_TESTS, soft_wrap=True)


def _figure(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)
