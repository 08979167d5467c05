"""Every public name documents its arguments, and every example in the package runs."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pytest
from matplotlib import pyplot
from pages import PUBLIC

import jaxpricer as jp

MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(jp.__path__, "jaxpricer.")
    if module.name != "jaxpricer.__main__"
]
EXAMPLES = [
    test for module in MODULES for test in doctest.DocTestFinder().find(module) if test.examples
]
PUBLIC_DOCSTRINGS = {thing.__doc__ for thing in PUBLIC.values()}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_example_prints_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if example.docstring in PUBLIC_DOCSTRINGS:
        example.globs = {}  # A user pastes it into an empty script.
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    result = runner.run(example, out=report.append)
    pyplot.close("all")
    assert not result.failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_describes_each_argument(name):
    thing = PUBLIC[name]
    assert thing.__doc__ in {example.docstring for example in EXAMPLES}
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return
    sections = re.findall(r"^(?:Args|Attributes):\n((?:    .*\n)+)", inspect.getdoc(thing), re.M)
    entries = re.findall(r"^    (\S[^:]*):", "".join(sections), re.M)
    described = [word for entry in entries for word in re.findall(r"\w+", entry)]
    assert sorted(described) == sorted(inspect.signature(thing).parameters)
