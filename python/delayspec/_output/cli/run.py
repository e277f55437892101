"""What `delayspec run` does with its arguments."""

from pathlib import Path

from delayspec._base.errors import InputError
from delayspec._base.settings.config import load_options
from delayspec._output.cli import failures


def run(config: Path | None = None, alone: bool | None = None, **given: object) -> None:
    """Estimate power spectra and their errors from visibility files."""
    options = load_options({name: value for name, value in given.items() if value != []}, config)
    if options.out is None:
        raise InputError("Name the result file with --out, as in --out result.nc.")

    from delayspec._output.cli.describe import describe_result
    from delayspec._run.execution import run_to_file
    from delayspec._run.scheduling.ranks import Ranks, launched_ranks

    ranks = Ranks() if alone else launched_ranks(failures.report)
    run_to_file(options, ranks)
    if ranks.is_first:
        describe_result(options.out)
