"""The list of the tests that a verdict rests on, and how each of them came out.

To add a test, give it a title in `TESTS`, and call `Notes.tested` or `Notes.untested` wherever it
is judged. The result, the log, the report and `combine` then list it. The outcome only informs the
reader, so a test that fails must also add a note, whose severity sets the verdict.
"""

import json
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

#: These are the titles of the tests by their stored names, in the order in which they are listed.
TESTS = {
    "groups_agree": "The groups agree in each bin",
    "lengths_agree": "Short and long baselines agree",
    "signs_agree": "Positive and negative delays agree",
    "not_negative": "No power lies far below zero",
    "imaginary_part": "The imaginary part is zero",
    "reflections": "The autos show no reflection that matters",
    "leakage": "Flagged channels leak less than the noise",
    "redundancy": "Redundant baselines agree",
    "night_average": "Averaging nights has not distorted the sky",
    "nights_agree": "The stacked nights agree",
    "noise_level": "The noise has the assumed level",
    "time_correlation": "The noise is independent between times",
}


class Outcome(StrEnum):
    """The outcomes are in ascending order of their claim on the reader's attention."""

    NOT_POSSIBLE = "not possible"
    PASSED = "passed"
    FAILED = "failed"


def figure(size: float) -> str:
    """Return the size of a fault with no more digits than it deserves."""
    return f"{size:,.0f}" if size >= 10 else f"{size:.1f}"


def outcome_record(name: str, outcome: Outcome, size: str) -> dict[str, str]:
    """Return what a result stores. `size` is the measured size, or why there is none."""
    return {"name": name, "title": TESTS[name], "outcome": outcome.value, "size": size}


def stored_outcomes(attributes: Mapping[Any, Any]) -> list[dict[str, str]]:
    """Return the tests of a result. Those of earlier releases have none."""
    return list(json.loads(attributes.get("tests", "[]")))


def worst_outcomes(records: Sequence[dict[str, str]]) -> list[dict[str, str]]:
    """Return one record for each test: the first of those with the most telling outcome."""
    chosen: dict[str, dict[str, str]] = {}
    for record in sorted(records, key=lambda one: -list(Outcome).index(Outcome(one["outcome"]))):
        chosen.setdefault(record["name"], record)
    return [chosen[name] for name in dict.fromkeys([*TESTS, *chosen]) if name in chosen]
