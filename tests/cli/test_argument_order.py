import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.main import get_command

from delayspec import InputError
from delayspec._output.cli.commands import app
from delayspec._output.cli.run_words import attach_files, plain_arguments

RUN = get_command(app).commands["run"]


def lists(line):
    found = RUN.make_context("run", attach_files(line.split())).params
    return tuple(" ".join(found[name] or ()) for name in ("files", "cross", "autos"))


@given(
    st.permutations(["--pol xx", "--no-rephase", "--wedge-buffer -5", "--out=r.nc", "C", "A"]),
    st.sampled_from(["--cross o1 o2 o3", "--cross=o1 o2 o3", "--cross o1 o2 --cross=o3"]),
    st.sampled_from(["--autos a1 a2", "--autos=a1 a2"]),
)
def test_order_never_matters(options, cross, autos):
    places = [0, *(i + 1 for i, option in enumerate(options) if option not in "CA")]
    options = [{"C": cross, "A": autos}.get(option, option) for option in options]
    lines = ([*options[:place], "e1 e2", *options[place:]] for place in places)
    for line in itertools.chain(lines, [[*options, "-- e1 e2"]]):
        assert lists(" ".join(line)) == ("e1 e2", "o1 o2 o3", "a1 a2")


def typers_arguments(words):
    found = RUN.make_context("run", list(words)).params
    given = {name: value for name, value in found.items() if value not in (None, (), [])}
    return {
        name: list(value) if isinstance(value, tuple) else value for name, value in given.items()
    }


OPTIONS = [each for each in RUN.params if each.name != "files"]
SWITCHES = [name for each in OPTIONS if each.is_flag for name in each.opts + each.secondary_opts]
WITH_VALUE = [name for each in OPTIONS if not each.is_flag for name in each.opts]
VALUES = st.sampled_from(["a", "b c", "-5", "x=y", "--out"])
WORDS = st.one_of(
    st.sampled_from([*SWITCHES, "first.uvh5", "k=1.uvh5"]).map(lambda word: [word]),
    st.tuples(st.sampled_from([*WITH_VALUE, "--pol", "--out"]), VALUES).map(list),
    st.tuples(st.sampled_from(WITH_VALUE), VALUES).map(lambda pair: ["=".join(pair)]),
)


@settings(max_examples=200)
@given(st.lists(WORDS, max_size=12), st.sampled_from([[], ["--"], ["--", "-odd", "--pol"]]))
def test_a_run_without_typer_gets_the_arguments_that_typer_finds(options, end):
    words = [*itertools.chain(*options), *end]
    assert plain_arguments(words) == typers_arguments(words)


@pytest.mark.parametrize("last", ["--help", "-h", "--nonsense", "--out", "--inpaint=yes", "-"])
def test_irregular_words_are_left_to_typer(last):
    assert plain_arguments(["a.uvh5", "--pol", "xx", last]) is None


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--cross o e", ("e", "o", "")),
        ("--cross o1 --cross o2 e1 e2", ("e1 e2", "o1 o2", "")),
        ("--cross o* e1 e2", ("e1 e2", "o*", "")),
        ("--autos a e1 e2", ("e1 e2", "", "a")),
    ],
)
def test_the_first_split_may_come_last_where_that_is_plain(line, expected):
    assert lists(line) == expected


@pytest.mark.parametrize("line", ["--cross o1 o2 e1 e2", "--cross o1 o2 --autos a e"])
def test_lists_that_run_together_are_refused(line):
    with pytest.raises(InputError, match="Cannot tell"):
        lists(line)


def test_the_first_split_may_be_in_the_toml_file(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text("files = 'e'")
    assert lists(f"--config {config} --cross o1 o2") == ("", "o1 o2", "")
    config.write_text("seed = 1")
    assert lists(f"--config {config} --cross o e") == ("e", "o", "")
