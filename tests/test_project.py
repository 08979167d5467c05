"""The shape of the package."""

import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest
from locations import ROOT


def test_no_modules_import_each_other_in_a_circle():
    """Imports for type checkers count too, since a reader has to follow them."""
    imports = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): re.findall(
            r"^ *from (jaxpricer\S*) import", path.read_text(encoding="utf-8"), re.MULTILINE
        )
        for path in (ROOT / "jaxpricer").rglob("*.py")
    }
    assert set(TopologicalSorter(imports).static_order()) >= set(imports)


@pytest.mark.slow
def test_the_shapes_in_signatures_are_true():
    script = [sys.executable, "-B", ROOT / "tests" / "shape_checks.py"]
    assert int(subprocess.check_output(script)) > 300
