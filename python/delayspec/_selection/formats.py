"""What a run checks and says about the formats of its files."""

from collections.abc import Sequence

from delayspec._base.errors import InputError, listing
from delayspec._base.notes import Notes, Severity
from delayspec._base.settings.options import Options
from delayspec._input.source import Header


def check_data_column(column: str | None, data_headers: Sequence[Header]) -> None:
    """Refuse --data-column unless all data are measurement sets. The --autos need not be."""
    others = sorted({header.name for header in data_headers if header.ms_contents is None})
    if column and others:
        raise InputError(
            f"--data-column applies only to measurement sets, and not to {listing(others, 3)}. "
            "Leave it out, or give only measurement sets."
        )


def note_measurement_sets(options: Options, headers: Sequence[Header], notes: Notes) -> None:
    sets = {header.name: header.ms_contents for header in headers if header.ms_contents}
    averaged = sorted(
        {window for contents in sets.values() for window in contents.averaged_windows}
    )
    notes.add("averaged_windows", len(averaged), listing(averaged))
    if options.data_column:
        return
    others = sorted({name for contents in sets.values() for name in contents.other_columns})
    detail = "There is no other column of visibilities"
    if others:
        detail = f"--data-column chooses another: {listing(others)}"
    # Whoever gives gains means to read the raw column.
    doubtful = "CORRECTED_DATA" in others and not options.calibration
    notes.add("default_column", len(sets), detail, Severity.CAUTION if doubtful else None)


def note_mwa_feeds(headers: Sequence[Header], notes: Notes) -> None:
    names = sorted({header.name for header in headers if header.mwa_feeds_assumed})
    notes.add("mwa_feeds", len(names), listing(names, 3))
