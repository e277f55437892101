from pathlib import Path

from delayspec import __version__


def test_the_citation_names_this_version():
    assert f"\nversion: {__version__}\n" in (Path(__file__).parents[2] / "CITATION.cff").read_text()
