"""Writes options.md and variables.md from the declarations in the source.

Run it after changing an option or a variable. A test fails while the pages are out of date.
"""

import re
from pathlib import Path

from delayspec._base.settings.options import FIELDS, flag, help_text, stages
from delayspec._result.schema import Average, Axis, Variable
from delayspec._result.variables import COSMOLOGICAL_UNITS, SECTIONS, attributes

_GENERATED = "<!-- docs/make_reference.py writes this page. Edit the source that it reads. -->"
_OPTIONS = """\
# Options

Each option can be given in three ways, which all take the same text.

| where | example |
|---|---|
| a flag of `delayspec run` | `--fringe-rate sky --band 150:160 --band 160:170` |
| a key in the TOML file of `--config` | `fringe_rate = "sky"`, `band = ["150:160", "160:170"]` |
| a keyword of `delayspec.estimate` | `fringe_rate="sky", band=[(150, 160), (160, 170)]` |

A switch such as `--inpaint` is `inpaint = true` in TOML and `inpaint=True` in Python. Flags
override the TOML file, so `--no-inpaint` turns it off again. An option that names files takes all
the files that follow it, or a pattern such as `"night/*.uvh5"`. In a TOML file, paths start at that
file's folder. `delayspec init FILES` writes such a file for your data, and the
[glossary](glossary.md) explains the terms.
"""
_VARIABLES = """\
# Variables

These are all the variables and coordinates that [a result](results.md) can hold. That page says
which *level* of the result has which variables, and what the dimensions of each level are.

The units are those of a run with a beam. Without one, power is in (data unit)² Hz. The column "one
value for each" refers to the level's own dimensions: a *spectrum* is one polarisation of one group,
say, and a *bin* is one element along the last dimension, such as a delay, a k bin or a night.
"""
_AXES = {
    Axis.SPECTRUM: "spectrum",
    Axis.BIN: "bin",
    Axis.COLUMN: "second bin",
    Axis.LAG: "distance between two bins",
    Axis.DISTRIBUTION: "distribution",
}


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |\n" for row in lines)


def _option(name: str) -> str:
    field = FIELDS[name]
    usage = f"{flag(name)} {field.metadata['metavar']}".strip() if name != "files" else "FILE..."
    default = "on" if field.default is True else f"`{field.default}`"
    has_default = field.default is not False and field.default not in (None, ())
    words = (f"`{word}`" if word.startswith("--") else word for word in help_text(name).split())
    text = " ".join(words).replace(".`", "`.").replace(",`", "`,")
    return f"- **`{usage}`**  \n  {text}" + (
        f" The default is {default}.\n" if has_default else "\n"
    )


def options_page() -> str:
    parts = (f"## {title}\n\n{''.join(map(_option, names))}" for title, names in stages().items())
    return "\n".join([_GENERATED, _OPTIONS, *parts])


def _with_superscripts(units: str) -> str:
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    return re.sub(r"\^(-?\d+)", lambda match: match[1].translate(raised), units)


def _variable(entry: Variable) -> list[str]:
    units = attributes(entry.name, COSMOLOGICAL_UNITS)["units"]
    axes = [_AXES[axis] if isinstance(axis, Axis) else f"`{axis}`" for axis in entry.dims]
    each = ", ".join(axes[1:] if entry.dims[:2] == (Axis.SPECTRUM, Axis.BIN) else axes)
    row = [f"`{entry.name}`", entry.long_name, "" if units == "1" else _with_superscripts(units)]
    return row if entry.averages_as is Average.NEVER and not entry.dims else [*row, each]


def variables_page() -> str:
    parts = []
    for title, entries in SECTIONS.items():
        rows = [_variable(entry) for entry in entries]
        header = ["name", "meaning", "units", "one value for each"][: len(rows[0])]
        parts.append(f"## {title}\n\n{_table(header, rows)}")
    return "\n".join([_GENERATED, _VARIABLES, *parts])


PAGES = {"options.md": options_page, "variables.md": variables_page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        Path(__file__).with_name(name).write_text(page())
