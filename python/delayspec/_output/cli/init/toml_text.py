"""Writes options as commented TOML."""

import glob
import itertools
import json
import textwrap
from collections.abc import Sequence
from pathlib import Path

from delayspec._base.errors import InputError
from delayspec._output.cli.init.advice import Advice

_WIDTH = 96
#: A list of more files than this is written as a pattern, if one matches exactly those.
_MOST_LISTED = 3


def toml_text(heading: str, advice: Sequence[Advice]) -> str:
    parts = [_comment(heading)]
    for item in advice:
        setting = f"{item.name} = {_value(item.value)}"
        comment = f"\n{_comment(item.reason)}\n" if item.reason else ""
        parts.append(comment + (setting if item.is_set else f"# {setting}"))
    return "\n".join(parts) + "\n"


def _comment(text: str) -> str:
    lines = (line for part in text.splitlines() for line in textwrap.wrap(part, _WIDTH))
    return "\n".join(f"# {line}" for line in lines)


def _value(value: object) -> str:
    if not isinstance(value, list):
        # TOML has JSON's numbers, booleans and strings, but also wants DEL escaped.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    items = [_value(item) for item in value]
    if sum(len(item) + 2 for item in items) < _WIDTH - 20:
        return f"[{', '.join(items)}]"
    return "[\n" + "".join(f"    {item},\n" for item in items) + "]"


def paths_from(folder: Path, paths: Sequence[Path]) -> list[str]:
    """Return how a TOML file in `folder` names these files."""
    names = [_relative(folder, path) for path in paths]
    if len(names) <= _MOST_LISTED:
        return names
    start = _common_start(names)
    ending = _common_start([name[len(start) :][::-1] for name in names])[::-1]
    pattern = f"{start}*{ending}"
    matches = glob.glob(str(folder / pattern))  # noqa: PTH207, since the reader of the file uses it
    return [pattern] if sorted(matches) == sorted(str(folder / name) for name in names) else names


def _common_start(names: Sequence[str]) -> str:
    alike = itertools.takewhile(lambda column: len(set(column)) == 1, zip(*names, strict=False))
    return "".join(column[0] for column in alike)


def _relative(folder: Path, path: Path) -> str:
    """Return a path from `folder` if the file lies within it, and else from the root."""
    whole, base = path.absolute(), folder.absolute()
    name = str(whole.relative_to(base) if whole.is_relative_to(base) else whole)
    if any("\ud800" <= character <= "\udfff" for character in name):
        raise InputError(f"The name {name!r} is not UTF-8, which a TOML file needs. Rename it.")
    return str(whole) if name.startswith("~") else name
