"""Sorts the words of `run` by option, and gives each file to the option that it follows.

The shell turns `--cross odd*` into `--cross odd1 odd2`, of which a parser would take only the
first for --cross, and put the second in the first split.
"""

import glob
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from delayspec._base.errors import InputError, listing
from delayspec._base.settings.config import names_files
from delayspec._base.settings.options import FIELDS, INPUTS, flag

_WITH_VALUE = {"--config"} | {flag(n) for n, f in FIELDS.items() if not isinstance(f.default, bool)}
_WITH_FILES = {flag(name) for name in INPUTS if FIELDS[name].metadata["repeatable"]}

_NAME_OF = {flag(name): name for name in FIELDS}
#: These options take no value. Each sets an argument to true or false.
_SWITCHES = {"--alone": ("alone", True)} | {
    f"--{prefix}{flag(name)[2:]}": (name, not prefix)
    for name in FIELDS
    if flag(name) not in _WITH_VALUE
    for prefix in ("", "no-")
}


@dataclass
class _Given:
    """An option as typed, and the bare words after it."""

    name: str
    typed: list[str]
    value: str = ""
    following: list[str] = field(default_factory=list)


def attach_files(words: Sequence[str]) -> list[str]:
    """Return the same words, with its option written before each file of a list."""
    given = _split(words)
    lists = [option for option in given if option.name in _WITH_FILES and option.following]
    has_files = any(option.following for option in given if option.name not in _WITH_FILES)
    configs = [option.value for option in given if option.name == "--config"]
    if lists and not (has_files or (configs and names_files(configs[-1]))):
        _check_unambiguous(lists, given)
        return list(words)
    attached = []
    for option in given:
        prefix = f"{option.name}=" if option.name in _WITH_FILES else ""
        attached += [*option.typed, *(prefix + word for word in option.following)]
    return attached


def plain_arguments(words: Sequence[str]) -> dict[str, Any] | None:
    """Return the arguments of `run` that typer would find, or None if any word is irregular."""
    arguments: dict[str, Any] = {}
    for option in _split(words):
        has_value = option.name in _WITH_VALUE and option.typed != [option.name]
        if has_value and option.name == "--config":
            arguments["config"] = Path(option.value)
        elif has_value and FIELDS[name := _NAME_OF[option.name]].metadata["repeatable"]:
            arguments.setdefault(name, []).append(option.value)
        elif has_value:
            arguments[name] = option.value
        elif option.name in _SWITCHES and option.typed == [option.name]:
            arguments.update([_SWITCHES[option.name]])
        elif option.typed not in ([], ["--"]):
            return None
        if option.following:
            arguments.setdefault("files", []).extend(option.following)
    return arguments


def _split(words: Sequence[str]) -> list[_Given]:
    given, rest = [_Given("", [])], iter(words)
    for word in rest:
        name, equals, value = word.partition("=")
        if word == "--":
            given.append(_Given(word, [word], following=list(rest)))
        elif not word.startswith("-"):
            given[-1].following.append(word)
        elif name in _WITH_VALUE and not equals and (after := next(rest, None)) is not None:
            given.append(_Given(name, [word, after], after))
        else:
            given.append(_Given(name, [word], value))
    return given


def _check_unambiguous(lists: Sequence[_Given], given: Sequence[_Given]) -> None:
    """Refuse a command in which the first split's files cannot be told from an option's.

    The first split is named nowhere else, so it must be what follows an option's one file.
    """
    option = lists[0]
    crosses = sum(other.name == "--cross" for other in given)
    is_plain = option.name != "--cross" or glob.has_magic(option.value)
    if len(lists) > 1 or not (is_plain or len(option.following) == crosses):
        raise InputError(
            f"Cannot tell which of {listing([option.value, *option.following])} are meant for "
            f"{option.name}. Name the first split's files before it, or after a lone --."
        )
