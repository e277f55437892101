"""The subcommands of `delayspec`, with their flags and help."""

import inspect
import json
from pathlib import Path
from typing import Annotated

import typer

from delayspec._base.atomic import check_not_input, check_writable
from delayspec._base.settings.options import INPUTS
from delayspec._output.cli.run import run
from delayspec._output.cli.run_options import GroupedByStage, like_run, run_parameters
from delayspec._version import __version__

app = typer.Typer(
    help="21 cm delay power spectra with error bars that can be trusted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_INSTRUCTION_SETS = {"baseline": "any CPU", "v3": "AVX2", "v4": "AVX-512"}
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")]
Independent = Annotated[
    bool,
    typer.Option("--assume-independent", help="Accept the same times, as in separate simulations."),
]


def _print_version(asked: bool) -> None:
    if asked:
        from delayspec import _core

        name = _core.instruction_set()
        print(f"delayspec {__version__} (instruction set {name}: {_INSTRUCTION_SETS[name]})")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, help="Show the version and the instruction set."
        ),
    ] = False,
) -> None:
    pass


run.__signature__ = inspect.Signature(run_parameters())  # type: ignore[attr-defined]
run.__annotations__ = {name: p.annotation for name, p in inspect.signature(run).parameters.items()}
app.command(cls=GroupedByStage)(run)


@app.command()
def init(
    files: Annotated[list[str], typer.Argument(metavar="FILE...")],
    beam: Annotated[str | None, like_run("beam")] = None,
    calibration: Annotated[list[str] | None, like_run("calibration")] = None,
    flags: Annotated[list[str] | None, like_run("flags")] = None,
    autos: Annotated[list[str] | None, like_run("autos")] = None,
    cross: Annotated[list[str] | None, like_run("cross")] = None,
    data_column: Annotated[str | None, like_run("data_column")] = None,
    vis_units: Annotated[str | None, like_run("vis_units")] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The TOML file to write.")] = Path(
        "delayspec.toml"
    ),
    overwrite: Overwrite = False,
) -> None:
    """Look at the data, and write a TOML file of recommended options for run."""
    from delayspec._output.cli.init.command import write_recommended

    given = {"files": files, "cross": cross, "autos": autos, "calibration": calibration}
    others = {"flags": flags, "beam": beam, "data_column": data_column, "vis_units": vis_units}
    write_recommended(given | others, out, overwrite=overwrite)


@app.command()
def info(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    data_column: Annotated[str | None, like_run("data_column")] = None,
) -> None:
    """Show what a result or a visibility file holds, or summarise many files by night."""
    from delayspec._output.cli.info.command import describe_all

    describe_all(files, data_column)


@app.command()
def report(
    result: Annotated[Path, typer.Argument(metavar="RESULT")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default RESULT with the ending .html.")
    ] = None,
    delays: Annotated[
        str | None,
        typer.Option(
            metavar="LOW:HIGH",
            help="|Delays| of the null tests in ns; by default those outside the wedge.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one self-contained HTML page: verdict, spectra, noise, null tests and limits."""
    from delayspec._output.report.page import write_report

    out = out or result.parent / f"{result.stem}.html"
    _protect_inputs_of(result, out)
    print(write_report(result, out, delays, overwrite=overwrite))
    print(f"Wrote {out}.")


@app.command()
def export(
    result: Annotated[Path, typer.Argument(metavar="RESULT")],
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="A .csv table of limits, .npz arrays for 21CMMC, or else UVPSpec."
        ),
    ],
    level: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="samples, pairs, groups or spherical; the default suits the format.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result as hera_pspec's UVPSpec file, as a CSV table, or for 21CMMC."""
    from delayspec._output.export.writing import export_result

    _protect_inputs_of(result, out)
    print(f"Wrote {export_result(result, out, level, overwrite=overwrite)} to {out}.")


@app.command()
def combine(
    results: Annotated[list[Path], typer.Argument(metavar="RESULT...")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The result to write.")],
    assume_independent: Independent = False,
    overwrite: Overwrite = False,
) -> None:
    """Average independent results, such as fields or epochs."""
    from delayspec._inference.combine import write_combined
    from delayspec._output.cli.describe import describe_result

    for result in results:
        _protect_inputs_of(result, out)
    write_combined(results, out, overwrite=overwrite, assume_independent=assume_independent)
    describe_result(out)


@app.command()
def compare(
    first: Annotated[Path, typer.Argument(metavar="RESULT")],
    second: Annotated[Path, typer.Argument(metavar="RESULT")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page; by default FIRST_vs_SECOND.html.")
    ] = None,
    significance: Annotated[float, typer.Option(help="The chance that clean results fail.")] = 0.05,
    assume_independent: Independent = False,
    overwrite: Overwrite = False,
) -> None:
    """Test whether two independent results agree, by bin and overall."""
    from delayspec._inference.compare import compare as compare_results
    from delayspec._output.report.comparison import summary_lines, write_comparison

    out = out or first.parent / f"{first.stem}_vs_{second.stem}.html"
    check_not_input(out, [first, second])
    for result in (first, second):
        _protect_inputs_of(result, out)
    check_writable(out, overwrite=overwrite)
    comparison = compare_results(
        first, second, significance=significance, assume_independent=assume_independent
    )
    write_comparison(comparison, (first, second), out, overwrite=overwrite)
    print(*summary_lines(comparison), f"Wrote {out}.", sep="\n")


@app.command()
def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "delayspec-paper"
    ),
    overwrite: Overwrite = False,
) -> None:
    """Reproduce the simulations of Tan et al. (2021), as figures and a table."""
    from delayspec._output.paper.reproduce import reproduce_paper

    print(reproduce_paper(out, overwrite=overwrite))
    print(f"Wrote the figures and table.md in {out}.")


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "delayspec-demo"
    ),
    overwrite: Overwrite = False,
) -> None:
    """Simulate a HERA-like array, run the main job, and write the result, plots and report."""
    from delayspec._output.cli.demo import run_demo

    run_demo(out, overwrite=overwrite)


def _protect_inputs_of(result: Path, out: Path) -> None:
    """Refuse to write over a file from which the result was made.

    A result names its inputs as they were typed, so they are sought from the current folder and
    from the result's own.
    """
    from delayspec._result.format import root_attributes

    recorded = json.loads((root_attributes(result) or {}).get("options", "{}"))
    values = (recorded.get(name) or [] for name in INPUTS)
    names = [name for value in values for name in ([value] if isinstance(value, str) else value)]
    check_not_input(out, [folder / name for name in names for folder in (Path(), result.parent)])
