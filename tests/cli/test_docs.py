"""Runs the code blocks of the README and the docs as a reader would: in order, in one folder."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from delayspec import simulate

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^( *)(`{3,})([^`\n]*)\n(.*?)^\1\2", re.M | re.S)
SHELLS = ("sh", "bash", "shell", "console")
#: A block that shows verdicts must show those that its commands print.
VERDICT = re.compile(r"^Verdict: ([a-z ]+)", re.M)
#: Commands that install, build, test, benchmark or go to Slurm. All others are run.
LEFT_OUT = re.compile(
    r"(pip|cmake|ctest|pytest|srun|sbatch|sphinx-build)\b|build/|\.ci/|python bench/"
)


def listed_from(page):
    """Return a page and then, in their order, the pages that its tables of contents lead to."""
    tables = [block[4] for block in BLOCK.finditer(page.read_text()) if block[3] == "{toctree}"]
    names = re.findall(r"^([\w/-]+)$", "".join(tables), re.M)
    return [page, *(below for name in names for below in listed_from(page.parent / f"{name}.md"))]


def pages():
    return [ROOT / "README.md", *listed_from(ROOT / "docs/index.md")]


def script(language, text):
    if "#SBATCH" in text:
        return ""
    lines = text.replace("\\\n", " ").splitlines()
    if language == "console":
        lines = [line[2:] for line in lines if line.startswith("$ ")]
    kept = ([c for c in line.split(" && ") if not LEFT_OUT.match(c)] for line in lines)
    # On lines of their own, since a failure before && would not stop the shell.
    return "\n".join(command for commands in kept for command in commands)


def run_shell(commands, where):
    prelude = 'delayspec() { python -m delayspec "$@"; }\n'
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", prelude + commands],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, f"{where}\n{commands}\n{done.stderr}"
    return done.stdout


def run_page(page):
    text, names = page.read_text(), {}
    for block in BLOCK.finditer(text):
        indent, _, language, code = block.groups()
        code = re.sub(f"^{indent}", "", code, flags=re.M)
        line = text.count("\n", 0, block.start(4))
        where = f"{page.name}:{line}"
        if language in SHELLS:
            printed = run_shell(script(language, code), where)
            if shown := VERDICT.findall(code):
                assert VERDICT.findall(printed) == shown, f"{where}\n{printed}"
        elif language == "python":
            exec(compile("\n" * line + code, str(page), "exec"), names)
            plt.close("all")
        elif language == "toml":
            usage = re.match(r"# (delayspec .*--config (\S+).*)", code)
            assert usage, f"{where} must start with a comment that holds its command"
            Path(usage[2]).write_text(code)
            run_shell(usage[1], where)


def test_the_index_leads_to_every_page_once():
    assert sorted(pages()[1:]) == sorted(ROOT.glob("docs/**/*.md"))


def test_blocks_of_other_kinds_are_passed_over(tmp_path):
    others = "".join(f"```{kind}\nfalse\n```\n" for kind in ("", "text", "math", "{toctree}"))
    (tmp_path / "page.md").write_text(f"{others}```python\nraise KeyError\n```\n")
    with pytest.raises(KeyError):
        run_page(tmp_path / "page.md")


def test_only_commands_that_install_build_or_queue_are_left_out():
    assert script("sh", "pip install . && delayspec demo\ncmake -B build") == "delayspec demo"
    assert script("console", "$ delayspec run \\\nx\nits output") == "delayspec run  x"
    assert script("sh", "#SBATCH --nodes=2\ndelayspec run") == ""


@pytest.mark.parametrize(
    "block",
    [
        *("sh\nfalse && true", "console\n$ false", "python\nassert 0", "toml\nseed = 1"),
        "console\n$ echo Verdict: caution\nVerdict: sound",
    ],
)
def test_a_broken_block_fails(tmp_path, block):
    (tmp_path / "page.md").write_text(f"Text\n\n```{block}\n```\n")
    with pytest.raises(AssertionError):
        run_page(tmp_path / "page.md")


@pytest.mark.slow
def test_the_docs_run_as_written(hera_pspec, real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The files that the docs take the reader to have.
    for night, name in enumerate(["even.uvh5", "odd.uvh5"]):
        uvdata = simulate.redundant_array(
            side=2, times=60, integration_time=120, channels=200, night=night
        )
        uvdata.write_uvh5(name, run_check=False)
    packaged = Path(hera_pspec.__file__).parent / "data"
    shutil.copyfile(packaged / "HERA_NF_dipole_power.beamfits", "beam.fits")
    limits = "pspec_h1c_idr2_field1.h5"
    shutil.copyfile(real_data / "hera_limits" / limits, limits)
    for page in pages():
        run_page(page)
