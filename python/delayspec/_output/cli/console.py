"""Where the commands print their tables."""

from collections.abc import Mapping

from rich.console import Console
from rich.table import Table


def plain_console() -> Console:
    # File names and headers are text, never markup. A log keeps its lines whole.
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 100
    return console


def print_facts(facts: Mapping[str, str]) -> None:
    table = Table.grid(padding=(0, 2))
    for name, text in facts.items():
        table.add_row(name, text)
    plain_console().print(table)
