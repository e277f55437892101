"""Runs the races and prints the table of docs/performance.md: python bench/race.py [NAME...]"""

import logging
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import distribution_races
import filling_races
import group_races
import inference_races
import night_races
import pair_races
import peer_races
import recipe_races
import season_races
import stack_races
import survey_races
from timing import Row, best_times, table_line


def start_up() -> Iterator[Row]:
    commands = {
        "import delayspec": ["-c", "import delayspec"],
        "delayspec --help": ["-m", "delayspec", "--help"],
    }
    for name, words in commands.items():
        run = partial(subprocess.check_output, [sys.executable, *words])
        yield Row(f"`{name}`, with Python's own start", "", *best_times(run), None)


RACES = {
    "group": group_races.headline,
    "shapes": group_races.other_shapes,
    "paper": group_races.papers_workload,
    "pairs": peer_races.real_spectra,
    "many-pairs": pair_races.many_pairs,
    "covariance": peer_races.covariance,
    "covariance-growth": peer_races.covariance_growth,
    "inpaint": filling_races.against_dpss,
    "pdf": distribution_races.against_closed_form,
    "windows": inference_races.windows,
    "likelihood": inference_races.likelihood,
    "start": start_up,
    "survey": survey_races.against_reading,
    "night": night_races.large_nights,
    "other-nights": night_races.other_nights,
    "small-files": night_races.small_files,
    "layouts": survey_races.layouts,
    "scaling": survey_races.scaling,
    "recipe": recipe_races.speed,
    "season": survey_races.season,
    "stack": stack_races.speed,
    "nights": season_races.many_nights,
}


def main() -> None:
    logging.getLogger("delayspec").setLevel(logging.CRITICAL)  # Verdicts would break up the table.
    names = sys.argv[1:] or list(RACES)
    if unknown := set(names) - RACES.keys():
        sys.exit(f"Unknown race {', '.join(unknown)}; choose from {', '.join(RACES)}.")
    print("| work | against | ours | theirs | speed-up |\n|---|---|--:|--:|--:|")
    for name in names:
        for row in RACES[name]():
            print(table_line(row), flush=True)


if __name__ == "__main__":
    main()
