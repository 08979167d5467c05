import os
import re

import jax
import pytest
from locations import ROOT

import jaxpricer as jp

os.environ["MPLBACKEND"] = "Agg"

# Compilation is most of the suite's time, so workers and subprocesses share what they compile.
CACHE = ROOT / ".pytest_cache" / "jax"
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(CACHE)
jp.enable_cache(megabytes=2000)

# The cache cannot share a trace under `jit` or `grad`, so related tests go to the same worker.
PROGRAMS = {
    "tutorial": r"test_tutorial",
    "docstrings": r"test_docstrings",
    "chains": r"option_fits|takes_a_chain|chains\.md|README",
    "fits": r"fitting/|calibrat|_fit_|tilde",
    "realised": r"test_realised|test_gamma_swaps|realised\.md",
    "options": r"europeans|test_vix|option|test_jumps|test_chains",
    "books": r"test_trade|test_marks|term_sheets|trades\.md|trades_name|console|flags|\[value\]"
    r"|column_of_dividends|test_hedge|test_explain|hedging\.md|profit\.md",
    "paths": r"simulation/|threads",
    "strikes": r"pricing/|paper/|contracts/|cli/|test_released|test_pages|test_validation",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        groups = [name for name, pattern in PROGRAMS.items() if re.search(pattern, item.nodeid)]
        if groups and not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.xdist_group(groups[0]))


@pytest.fixture
def model():
    return jp.paper_example()[0]


@pytest.fixture
def state():
    return jp.paper_example()[1]


@pytest.fixture(params=["diffrax", "closed_form"])
def numerics(request):
    return jp.Numerics(request.param)


@pytest.fixture
def compilations():
    """The name of each program that is lowered during the test."""
    events = []

    def listen(event, duration, fun_name="", **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    return events


@pytest.fixture
def write(tmp_path):
    """Save text as a file, and return its path."""

    def to_file(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return to_file
