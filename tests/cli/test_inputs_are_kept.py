"""No command replaces an input, even with --overwrite."""

import shutil
from pathlib import Path

import pytest


@pytest.fixture
def contents(small_file, tmp_path, monkeypatch):
    """Fills the working folder with inputs, and gives a function that reads all of it."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(small_file, "data.uvh5")
    Path("m.uv/table").mkdir(parents=True)
    for name in ("m.uv/flags", "m.uv/table/rows", "elsewhere", "beam.csv"):
        Path(name).write_text(name)
    Path("run.toml").write_text("files = 'data.uvh5'")
    Path("own.toml").write_text("files = 'data.uvh5'\nout = 'own.toml'")
    Path("link.uvh5").symlink_to("data.uvh5")
    Path("hard.uvh5").hardlink_to("data.uvh5")
    Path("link.uv").symlink_to("m.uv")
    Path("m.uv/visdata").symlink_to("../elsewhere")
    return lambda: {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "--config run.toml --out run.toml",
        "--config own.toml",
        "--config run.toml --out m.uv/../data.uvh5",
        "link.uvh5 --out data.uvh5",
        "data.uvh5 --out link.uvh5",
        "data.uvh5 --out hard.uvh5",
        "data.uvh5 --beam beam.csv --out beam.csv",
        "m.uv --out m.uv/flags",
        "m.uv --out m.uv/header",
        "data.uvh5 --cross link.uv --out m.uv/table/rows",
        "data.uvh5 --autos m.uv --out link.uv/flags",
        "m.uv --out m.uv/visdata",
        "m.uv --out elsewhere",
    ],
)
def test_run(cli, contents, line):
    before = contents()
    status, _, errors = cli("run", *line.split(), "--overwrite")
    assert (status, "is an input" in errors) == (2, True)
    assert contents() == before


@pytest.mark.parametrize("command", ["report", "export"])
def test_commands_on_a_result(cli, contents, command):
    assert cli("run", "data.uvh5", "--out", "result.nc")[0] == 0
    Path("link.nc").symlink_to("result.nc")
    before = contents()
    for out in ("result.nc", "link.nc", "data.uvh5", "link.uvh5"):
        status, _, errors = cli(command, "result.nc", "--out", out, "--overwrite")
        assert (status, " input;" in errors) == (2, True)
    assert contents() == before
