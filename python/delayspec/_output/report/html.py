"""Self-contained pages. All values are escaped, so users' text stays text."""

import base64
import io
import math
import re
from pathlib import Path

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from delayspec._base.atomic import written_atomically
from delayspec._output.plots.common import save
from delayspec._output.report.findings import chance_text


def write_page(template: str, out: Path, *, overwrite: bool, **values: object) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["chance"] = chance_text
    environment.filters["measured"] = _measured
    environment.filters["split_at_options"] = _split_at_options
    page = environment.get_template(template).render(values)
    with written_atomically(out, overwrite=overwrite) as path:
        path.write_text(page, "utf-8", "replace")


def _measured(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "–"


def _split_at_options(text: str) -> list[str]:
    """Split a note so that its options are the odd pieces, which must not break at a hyphen."""
    return re.split(r"(--[a-z][a-z-]*)", text)


def png(figure: Axes | Figure) -> str:
    """In base 64."""
    buffer = io.BytesIO()
    save(figure, buffer)
    return base64.b64encode(buffer.getvalue()).decode()
