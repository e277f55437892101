"""Runs the races and prints the table of docs/performance.md: python bench/race.py [NAME...]"""

import sys

import group_races
import peer_races
import survey_races
from timing import table_line

RACES = {
    "survey": survey_races.against_loading,
    "scaling": survey_races.scaling,
    "season": survey_races.season,
    "numpy": group_races.against_numpy,
    "covariance": peer_races.covariance,
    "covariance-growth": peer_races.covariance_growth,
}


def main() -> None:
    names = sys.argv[1:] or list(RACES)
    if unknown := set(names) - RACES.keys():
        sys.exit(f"Unknown race {', '.join(unknown)}; choose from {', '.join(RACES)}.")
    print("| work | against | ours | theirs | speed-up |\n|---|---|--:|--:|--:|")
    for name in names:
        for row in RACES[name]():
            print(table_line(row), flush=True)


if __name__ == "__main__":
    main()
