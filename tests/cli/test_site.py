"""The checks that guard the built manual. `.ci/run` builds the manual itself."""

import importlib.util
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from availability import missing

DOCS = Path(__file__).parents[2] / "docs"
remote_resources = runpy.run_path(str(DOCS / "site/offline_check.py"))["remote_resources"]


@pytest.mark.parametrize(
    ("name", "text", "is_remote"),
    [
        ("a.html", '<script src="https://example.invalid/a"></script>', True),
        ("a.html", '<link rel="stylesheet" href="//example.invalid/a">', True),
        ("a.html", '<img srcset="a.png 1x, http://example.invalid/a 2x">', True),
        ("a.html", "<style>@import 'https://example.invalid/a';</style>", True),
        ("a.css", "@font-face { src: url(https://example.invalid/a) }", True),
        ("a.html", '<a href="https://example.invalid/a"><img src="_images/a.png"></a>', False),
        ("a.css", "p { mask: url('data:image/svg+xml,<svg xmlns=\"http://a/b\"/>') }", False),
    ],
)
def test_what_a_page_loads_from_the_network_is_found(tmp_path, name, text, is_remote):
    (tmp_path / name).write_text(text)
    hosts = [address.split("//")[1] for address in remote_resources(tmp_path / name)]
    assert hosts == (["example.invalid/a"] if is_remote else [])


@pytest.mark.slow
def test_broken_anchors_and_remote_images_fail_the_build(tmp_path):
    if not importlib.util.find_spec("myst_parser"):
        missing("needs the extra [docs]")
    links = "[a](other.md#a-heading) [b](other.md#not-there) [c](#not-here)"
    image = "![d](https://example.invalid/d.png)"
    (tmp_path / "index.md").write_text(f"# Top\n{links} {image}\n```{{toctree}}\nother\n```\n")
    (tmp_path / "other.md").write_text("# Other\n## A heading\n")
    command = [sys.executable, "-m", "sphinx", "-Wq", "-c", DOCS, tmp_path, tmp_path / "site"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode != 0
    for fault in ("not-there", "not-here", "example.invalid/d.png from the network"):
        assert fault in done.stderr
    assert "a-heading" not in done.stderr
