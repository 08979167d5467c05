"""Every example in the package runs."""

import doctest
import importlib
import pkgutil

import pytest
from matplotlib import pyplot

import jaxpricer as jp

MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(jp.__path__, "jaxpricer.")
    if module.name != "jaxpricer.__main__"
]
EXAMPLES = [
    test for module in MODULES for test in doctest.DocTestFinder().find(module) if test.examples
]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_example_prints_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    result = runner.run(example, out=report.append)
    pyplot.close("all")
    assert not result.failed, "".join(report)
