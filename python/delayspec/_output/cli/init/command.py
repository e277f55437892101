"""Surveys the data, checks that a run accepts the recommended options, and writes them."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from delayspec._base.atomic import check_not_input, check_writable, written_atomically
from delayspec._base.errors import InputError
from delayspec._base.settings.options import Options, help_text
from delayspec._output.cli.init import bands
from delayspec._output.cli.init.advice import Advice, advise
from delayspec._output.cli.init.survey import Survey
from delayspec._output.cli.init.toml_text import paths_from, toml_text
from delayspec._run.layout import Layout
from delayspec._selection.selection import select

_WITHOUT_BEAM = (
    "Without a beam, power stays in the data's units and there are no spherical limits. Give a "
    "beam file, gaussian:FWHM_DEG or airy:DIAMETER_M here, and then switch on fringe_rate below."
)


def write_recommended(given: Mapping[str, object], out: Path, *, overwrite: bool) -> None:
    stated = {name: value for name, value in given.items() if value}
    options = Options.from_values(stated)
    inputs = [item for items in options.inputs().values() for item in items]
    check_not_input(out, [item for item in inputs if isinstance(item, Path)])
    check_writable(out, overwrite=overwrite)

    survey = Survey.of(options)
    chosen = bands.choose(survey.freqs, survey.flagged)
    if not chosen:
        raise InputError(
            "No band can be chosen: nearly all channels are flagged in the sample read."
        )
    advice = advise(survey, chosen, options)
    # What a run would refuse is better found now than in a cluster's queue.
    Layout(select(Options.from_values(stated | {a.name: a.value for a in advice if a.is_set})))

    command = f"delayspec run --config {shlex.quote(str(out))}"
    heading = (
        f"{command}\nPaths start at this file's folder. Flags on the command line override these "
        "options, and `delayspec run --help` lists all others."
    )
    result = Advice("out", "result.nc", help_text("out"))
    text = toml_text(heading, [*_inputs(options, stated, out.parent), *advice, result])
    with written_atomically(out, overwrite=overwrite) as path:
        path.write_text(text, encoding="utf-8")
    count = "1 band" if len(chosen) == 1 else f"{len(chosen)} bands"
    print(f"Wrote {out}, with {count}. Read it, and then run:\n  {command}")
    if not survey.is_calibrated:
        print("The data are uncalibrated, so limits in mK need both --calibration and --beam.")
    elif options.beam is None:
        print("It has no beam, which cosmological units and limits need. Give one with --beam.")


def _inputs(options: Options, stated: Mapping[str, object], folder: Path) -> list[Advice]:
    advice = []
    for name in stated:
        value = getattr(options, name)
        if isinstance(value, tuple):
            value = paths_from(folder, value)
        elif isinstance(value, Path):
            (value,) = paths_from(folder, [value])
        advice.append(Advice(name, value, help_text(name)))
    if options.beam is None:
        advice.append(Advice("beam", "beam.fits", _WITHOUT_BEAM, is_set=False))
    return advice
