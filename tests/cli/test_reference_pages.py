"""The generated pages of the manual say what the source declares."""

import runpy
from pathlib import Path

import pytest

from delayspec._base.settings.options import FIELDS, flag
from delayspec._result.variables import VARIABLES

DOCS = Path(__file__).parents[2] / "docs"
PAGES = runpy.run_path(str(DOCS / "make_reference.py"))["PAGES"]


@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_up_to_date(name):
    assert (DOCS / name).read_text() == PAGES[name](), "Run python docs/make_reference.py."


def test_every_option_and_variable_is_listed():
    options, variables = PAGES["options.md"](), PAGES["variables.md"]()
    assert all(f"- **`{flag(name)}" in options for name in FIELDS if name != "files")
    assert all(f"\n| `{name}` |" in variables for name in VARIABLES)
