import gc
import os
import pickle

import jax
import pytest
from locations import ROOT

import jaxpricer as jp
from jaxpricer.compilation import programs
from jaxpricer.market.options import one_date

os.environ["MPLBACKEND"] = "Agg"

# Compilation is most of the suite's time, so workers and subprocesses share what they compile.
CACHE = ROOT / ".pytest_cache" / "jax"
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(CACHE)
jp.enable_cache(megabytes=2000)

# Tracing makes millions of objects that last, and the collector would scan them again and again.
gc.set_threshold(50_000, 20, 100)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Most slow tests compile a large program to call it a few times, so it is not optimised."""
    is_brief = item.get_closest_marker("slow") and not item.get_closest_marker("optimised")
    with programs.quick_compilation(bool(is_brief)):
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def our_programs_keep_their_optimisation():
    """`make test-slow` turns it off for the whole process, for the sake of the tests' own `jit`."""
    usual = programs.compiler_options
    with pytest.MonkeyPatch.context() as patch:
        if "optimization_level=0" in os.environ.get("XLA_FLAGS", ""):
            full = {"xla_backend_optimization_level": 3}
            patch.setattr(programs, "compiler_options", lambda *given: full | usual(*given))
        yield


@pytest.fixture(scope="session", autouse=True)
def shared_fits_to_parity():
    """Reading a chain fits it as American too, for seconds. Many tests read the same chain."""
    usual, found = one_date.without_early_exercise, {}

    def remembered(expiries, is_likely, is_certain):
        given = [(e.strikes, e.sides, e.maturity, e.stated.to_numpy()) for e in expiries]
        if (key := pickle.dumps((given, is_likely, is_certain))) not in found:
            found[key] = usual(expiries, is_likely, is_certain)
        return found[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(one_date, "without_early_exercise", remembered)
        yield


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
