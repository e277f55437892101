"""Sorts the files that `delayspec info` is given, and describes each kind."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from delayspec._base.errors import InputError
from delayspec._base.progress import progress_bar
from delayspec._base.settings.values import column_name
from delayspec._input.corrections.loading import Table, open_tables
from delayspec._input.kinds import kind_of
from delayspec._input.opening import WHOLE_FILE_BYTES, open_source
from delayspec._input.source import Source
from delayspec._input.views import standard_views
from delayspec._output.cli.console import plain_console
from delayspec._output.cli.describe import describe_levels, describe_result
from delayspec._output.cli.info.many_files import describe_set
from delayspec._output.cli.info.one_file import describe_file
from delayspec._result.format import root_attributes
from delayspec._selection.formats import check_data_column

#: Files of these kinds lie beside visibilities, and are counted with the option that takes them.
_COMPANIONS = {"calibration": "gains", "flags": "flags", "beam": "beams"}
_MOST_FAILURES_SHOWN = 5


def describe_all(files: Sequence[Path], data_column: str | None) -> None:
    """Describe all that can be read, and then raise for the rest."""
    column = None if data_column is None else column_name("data_column", data_column)
    paths = list(dict.fromkeys(files))
    opened: dict[Path, list[Source]] = {}
    others: dict[str, list[Path]] = defaultdict(list)
    failures = []
    with progress_bar("Reading headers", len(paths)) as advance:
        for path in paths:
            try:
                source = open_source(path, WHOLE_FILE_BYTES // len(paths), column)
                opened[path] = standard_views(source)
            except InputError as error:
                kind = _other_kind(path)
                if kind == "result" or (kind in _COMPANIONS and len(paths) > 1):
                    others[kind].append(path)
                else:
                    failures.append(str(error))
            advance(1)
    check_data_column(column, [sources[0].header for sources in opened.values()])

    for path in others["result"]:
        describe_result(path)
        describe_levels(path)
    flag_tables: list[Table] = []
    try:
        flag_tables = open_tables(tuple(others["flags"]), "flags") if len(opened) > 1 else []
    except InputError as error:
        failures.append(str(error))
    _describe_visibilities(opened, flag_tables)
    counts = [
        f"{len(others[kind])} of {contents} (for --{kind})"
        for kind, contents in _COMPANIONS.items()
        if others[kind]
    ]
    if counts:
        plain_console().print(f"Files without visibilities: {', '.join(counts)}.")
    if failures:
        lines = failures[:_MOST_FAILURES_SHOWN]
        if len(paths) > 1:
            lines.append(f"{len(failures)} of {len(paths)} files cannot be read.")
        raise InputError("\n".join(lines))


def _other_kind(path: Path) -> str:
    """Return what a file that holds no usable visibilities is, or an empty text."""
    if root_attributes(path) is not None:
        return "result"
    try:
        kind = kind_of(path)
    except (InputError, OSError):
        return ""
    return kind if kind is not None and kind in _COMPANIONS else ""


def _describe_visibilities(opened: dict[Path, list[Source]], flag_tables: list[Table]) -> None:
    by_telescope = defaultdict(list)
    for path, sources in opened.items():
        by_telescope[sources[0].header.telescope].append(path)
    for paths in by_telescope.values():
        if len(paths) == 1:
            describe_file(paths[0], opened[paths[0]])
        else:
            describe_set([source for path in paths for source in opened[path]], flag_tables)
