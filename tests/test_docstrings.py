"""Every public function, class and method is described in full, and its example runs."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import delayspec


def public_callables(module):
    """Yield the public name and the object of each function, class and method of a module."""
    for name in module.__all__:
        member, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(member):
            yield from public_callables(member)
        elif callable(member):
            yield path, member
        if inspect.isclass(member):
            for method_name, method in inspect.getmembers(member, inspect.isfunction):
                if not method_name.startswith("_"):
                    yield f"{path}.{method_name}", method


PUBLIC = dict(public_callables(delayspec))
#: The two distributions share their methods, whose examples need to run only once.
DISTINCT = list({member: name for name, member in PUBLIC.items()}.values())


def described_in(section):
    """Return the headings of a section's entries that have an indented description below them."""
    return re.findall(r"^(\S.*?)(?: : .*)?\n {4}\S", section, re.M)


def faults_of(member):
    """Return what a docstring in NumPy's style lacks, or describes in vain."""
    summary, *rest = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(member) or "", flags=re.M)
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    is_exception = inspect.isclass(member) and issubclass(member, Exception)
    parameters = set() if is_exception else set(inspect.signature(member).parameters) - {"self"}
    headings = described_in(sections.get("Parameters", ""))
    described = {name.lstrip("*") for heading in headings for name in heading.split(", ")}
    faults = sorted(parameters ^ described)
    if not summary.strip():
        faults.append("summary")
    if not inspect.isclass(member) and not described_in(sections.get("Returns", "")):
        faults.append("Returns")
    if not re.search(rf"^(>>>|\.\.\.) .*\.{member.__name__}\b", sections.get("Examples", ""), re.M):
        faults.append("Examples")
    return faults


@pytest.mark.parametrize("name", DISTINCT)
def test_the_docstring_is_complete(name):
    assert faults_of(PUBLIC[name]) == []


def test_gaps_in_a_docstring_are_found():
    def function(described, bare, absent):
        """Do nothing.

        Parameters
        ----------
        bare : int
        described, removed : int
            Some words.
        """

    assert faults_of(function) == ["absent", "bare", "removed", "Returns", "Examples"]


@pytest.mark.slow
@pytest.mark.parametrize("name", DISTINCT)
def test_the_example_runs_as_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    plt.close("all")
    assert outcome.attempted
    assert not outcome.failed, "".join(report)


def test_the_reference_lists_every_function_and_class_once():
    pages = (Path(__file__).parents[1] / "docs").glob("api*.md")
    text = "".join(page.read_text() for page in pages)
    listed = re.findall(r"^\.\. auto(?:function|class|exception):: (\S+)", text, re.M)
    without_methods = [name for name in PUBLIC if name.rpartition(".")[0] not in PUBLIC]
    assert sorted(listed) == sorted(without_methods)
