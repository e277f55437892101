"""The flags and the help of `delayspec run`, made from the one declaration of the options."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from delayspec._base.settings.options import FIELDS, flag, help_text, stages

_EXAMPLES = """\
  # Let delayspec look at the data and choose the options, and then run with them.
  delayspec init *.uvh5 --beam beam.fits
  delayspec run --config delayspec.toml

  # Or give the options yourself. These take a season of raw nights to a limit.
  delayspec run *.uvh5 --calibration *.calfits --beam beam.fits --band 150:160 \\
      --inpaint --fringe-rate sky --notch 0.01 --stack-nights --out result.nc
"""


class GroupedByStage(TyperCommand):
    """A command whose help opens with examples, and lists its options by the stages of a run."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            formatter.write(_EXAMPLES)
        records = {each.name: each.get_help_record(ctx) for each in self.get_params(ctx)}
        records["files"] = ("FILE...", help_text("files"))
        others = [name for name in records if name not in FIELDS]
        for title, names in (stages() | {"Other": others}).items():
            with formatter.section(title):
                formatter.write_dl([records[name] for name in names], col_max=26)


def like_run(name: str) -> Any:
    """Return typer's description of an option, with the words that `run` has for it."""
    field, text = FIELDS[name], help_text(name)
    if name == "files":
        return typer.Argument(metavar="FILE", help=text)
    if isinstance(field.default, bool):
        text += " [default: on]" if field.default else ""
        return typer.Option(f"{flag(name)}/--no-{flag(name)[2:]}", help=text)
    text += "" if field.default in (None, ()) else f" [default: {field.default}]"
    return typer.Option(flag(name), metavar=field.metadata["metavar"], help=text)


def run_parameters() -> list[inspect.Parameter]:
    """Return a parameter for each option. All default to None, so that a TOML file can set them."""
    config = typer.Option(metavar="FILE", help="A TOML file of options; flags override it.")
    annotations: dict[str, Any] = {"config": Annotated[Path | None, config]}
    for name, field in FIELDS.items():
        kind: Any = list[str] if field.metadata["repeatable"] else str
        kind = bool if isinstance(field.default, bool) else kind
        annotations[name] = Annotated[kind | None, like_run(name)]
    alone = typer.Option("--alone", help="Work as one process, even under an MPI launcher.")
    annotations["alone"] = Annotated[bool | None, alone]
    return [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in annotations.items()
    ]
