import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpricer.compilation import programs
from jaxpricer.compilation.programs import compiled, quick_compilation
from jaxpricer.pricing.engine.parallel import map_chunks

pytestmark = pytest.mark.versions


def counted(traces, name):
    """A new compiled function, which notes its name each time that it is traced."""

    @compiled(1)
    def power(x, exponent):
        traces.append(name)
        return x["base"] ** exponent

    return lambda base, exponent=2: power({"base": base}, exponent)


def test_a_program_serves_one_shape_type_and_static_argument():
    traces = []
    power = counted(traces, "power")
    assert power(np.array([2.0, 3.0])).tolist() == [4, 9]
    assert power(jnp.array([4.0, 5.0])).tolist() == [16, 25]
    assert len(traces) == 1
    assert power(np.array([2.0, 3.0]), 3).tolist() == [8, 27]
    assert power(np.array([2.0])).tolist() == [4]
    assert power(np.array([2, 3])).dtype == int
    assert power(3.0) == 9
    assert len(traces) == 5


def test_it_is_jit_inside_a_transformation_on_a_chosen_device_and_for_debugging():
    power = counted([], "power")
    assert jax.grad(power)(3.0) == 6
    assert jax.jit(lambda x: x + float(power(3.0)))(1.0) == 10
    assert not power(3.0).committed
    assert power(jax.device_put(3.0, jax.devices()[0])).committed
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        power(-1.0, 0.5)


def test_a_call_that_does_not_wait_compiles_once_in_the_background(monkeypatch):
    traces, may_compile, threads = [], threading.Event(), []
    usual = jax.stages.Lowered.compile

    def held_back(lowered):
        threads.append(threading.current_thread())
        assert may_compile.wait(30)
        return usual(lowered)

    inner = counted(traces, "inner")
    outer = compiled()(lambda x: traces.append("outer") or inner(x) + 1)
    programs.compiler_options()  # Its first call compiles a probe.
    monkeypatch.setattr(jax.stages.Lowered, "compile", held_back)
    calls = [outer.prepared(x, wait=False) for x in (3.0, 4.0)]
    assert traces == ["outer", "inner"]
    may_compile.set()
    assert [call() for call in calls] == [10, 17]
    assert (traces, len(threads)) == (["outer", "inner"], 1)


def test_an_error_in_a_prepared_call_is_never_hidden():
    with pytest.raises(ZeroDivisionError):
        compiled()(lambda x: x + 1 / 0).prepared(1.0, wait=False)


def test_chunks_start_to_compile_before_their_results_are_asked_for():
    traces = []
    results = map_chunks(lambda x: traces.append("traced") or 2 * x, (), np.ones((3, 1)), None)
    assert traces == ["traced"]
    assert ([x.item() for x in results], traces) == ([2, 2, 2], ["traced"])


def test_only_light_work_is_compiled_quickly(monkeypatch):
    levels, usual = [], programs.compiler_options

    def noted(*given):
        levels.append(usual(*given).get("xla_backend_optimization_level"))
        return usual(*given)

    def doubled(chunk):
        return 2 * chunk

    def run(is_light):
        return [x.item() for x in map_chunks(doubled, (), np.ones((3, 1)), None, is_light)]

    monkeypatch.setattr(programs, "compiler_options", noted)
    with quick_compilation():
        assert run(is_light=False) == run(is_light=True) == [2, 2, 2]
    assert run(is_light=True) == [2, 2, 2]
    assert levels == [None, 0]


def test_threads_share_one_compilation(compilations):
    power, results = counted([], "power"), []
    threads = [threading.Thread(target=lambda: results.append(power(3.0))) for _ in range(4)]
    power(np.ones(1))  # The first program of a process also tries the compiler's settings.
    compilations.clear()
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (len(compilations), list(map(float, results))) == (1, [9] * 4)


@pytest.mark.slow
def test_clearing_jaxs_caches_frees_ours():
    program = """
import jax
from jaxpricer.compilation.programs import compiled
doubled = compiled()(lambda x: print("traced") or 2 * x)
doubled(1.0), doubled(2.0), jax.clear_caches(), doubled(3.0)
"""
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"traced"] * 2
