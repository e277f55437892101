import json
import os
import subprocess
import sys

import pytest

from delayspec import InputError, estimate, open_result, simulate
from delayspec._base.settings.config import load_options
from results import BEAM, assert_same_result, command


def test_run_writes_what_estimate_gives_and_info_describes_it(cli, small_file, tmp_path):
    out = tmp_path / "[bold]result.nc"
    status, output, _ = cli("run", small_file, "--beam", BEAM, "--no-rephase", "--out", out)
    assert status == 0
    assert "[bold]result.nc" in output
    assert output.count("no redundant partner") == 1
    assert_same_result(open_result(out), estimate(small_file, beam=BEAM, rephase=False))
    status, output, _ = cli("info", out, small_file)
    assert "sigma_noise" in output
    assert "21 in 9 redundant groups, and 7 autos" in output


def test_all_files_of_an_expanded_pattern_go_to_cross(cli, tmp_path):
    nights = [simulate.redundant_array(side=2, times=2, channels=8, night=n) for n in (0, 1)]
    names = [tmp_path / f"{name}.uvh5" for name in "abcd"]
    for index, name in enumerate(names):
        rows = range(index % 2 * 28, index % 2 * 28 + 28)
        nights[index // 2].select(blt_inds=rows, inplace=False).write_uvh5(name, run_check=False)
    assert cli("run", *names[:2], "--cross", *names[2:], "--out", tmp_path / "out.nc")[0] == 0
    assert_same_result(open_result(tmp_path / "out.nc"), estimate(nights[0], cross=nights[1]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "x.nc", "--channels", "0:99"], "0:24"),
        (["--out", "no/folder.nc"], "no folder"),
        (["--out", "x.nc", "--threads", "many"], "whole number"),
        (["--out", "x.nc", "--config", "none.toml"], "none.toml"),
        (["--frobnicate"], "--frobnicate"),
        ([], "--out"),
    ],
)
def test_a_mistake_exits_with_2_and_leaves_nothing(
    cli, small_file, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    status, _, errors = cli("run", small_file, *arguments)
    assert status == 2
    assert message in errors
    assert not list(tmp_path.iterdir())


TOML = """# r\xe9sum\xe9
files = ["a.uvh5"]
Band = ["150:151", [152, 153]]
p-diff = "none"
seed = 3
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_toml_is_read_as_saved_and_flags_override_it(tmp_path, encoding):
    config = tmp_path / "run.toml"
    config.write_bytes(TOML.replace("\n", "\r\n").encode(encoding))
    options = load_options({"seed": "4"}, config)
    assert options.files == (tmp_path / "a.uvh5",)
    assert (options.band, options.p_diff, options.seed) == (((150, 151), (152, 153)), "none", 4)
    assert load_options({"channels": "0:5"}, config).band == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tapper = 'hann'", r"run.toml.*'tapper'.*'taper'"),
        ("seed = ", "not valid TOML"),
        ("seed = 1.5", "whole"),
    ],
)
def test_bad_toml_names_the_file_and_key(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_options({}, tmp_path / "run.toml")


@pytest.mark.slow
def test_demo_writes_its_files_once(cli, tmp_path):
    assert cli("demo", "--out", tmp_path)[0] == 0
    assert (tmp_path / "spectrum.png").read_bytes().startswith(b"\x89PNG")
    summary = json.loads(open_result(tmp_path / "result.nc").summary)
    assert summary[0]["noise_excess"] == pytest.approx(1, abs=0.02)
    assert cli("demo", "--out", tmp_path)[0] == 2


def test_import_and_help_load_nothing_heavy():
    code = "import sys; from delayspec._output.cli import commands, main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "xarray", "astropy", "pyuvdata", "matplotlib"} & set(loaded)


def test_the_instruction_set_can_be_chosen(small_file, tmp_path):
    code = "from delayspec import _core; print(_core.instruction_set())"
    chosen = subprocess.check_output(
        [sys.executable, "-c", code], text=True, env=os.environ | {"DELAYSPEC_ISA": "baseline"}
    )
    assert chosen.strip() == "baseline"
    unknown = os.environ | {"DELAYSPEC_ISA": "v9"}
    done = command("run", small_file, "--out", tmp_path / "x.nc", env=unknown)
    assert done.returncode == 2
    assert "choose from baseline" in done.stderr
    assert "Traceback" not in done.stderr
