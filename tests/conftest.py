import os
from pathlib import Path

import jax
import pytest

import jaxpricer as jp

os.environ["MPLBACKEND"] = "Agg"

# Compilation is most of the suite's time, so workers and subprocesses share what they compile.
CACHE = Path(__file__).parents[1] / ".pytest_cache" / "jax"
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(CACHE)
jax.config.update("jax_compilation_cache_dir", str(CACHE))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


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
    """A list that grows by one for each program lowered during the test."""
    events = []

    def listen(event, duration, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    return events
