import subprocess
import sys
import threading
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpricer.compilation import programs
from jaxpricer.compilation.programs import compiled, compiled_together, quick_compilation
from jaxpricer.pricing.engine.parallel import map_chunks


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


def test_programs_are_compiled_together_only_when_one_has_to_compile():
    traces, finished = [], []
    first, second = counted(traces, "first"), counted(traces, "second")

    def later():
        finished.append(second(np.zeros(2)))

    with compiled_together(later):
        assert first(3.0) == 9
    assert (traces, finished) == (["second", "first"], [])
    assert second(np.full(2, 3.0)).tolist() == [9, 9]
    with compiled_together(lambda: traces.append("rehearsed")):
        first(4.0)
    assert traces == ["second", "first"]


def test_a_rehearsal_includes_what_its_own_call_would_compile_together():
    traces = []
    first, second, third = (partial(counted(traces, name), 1.0) for name in "abc")

    def both():
        with compiled_together(first, second):
            return first() + second()

    with compiled_together(both):
        third()
    assert traces == ["a", "b", "c"]


def test_a_rehearsal_neither_raises_nor_stops_inside_a_program():
    traces = []
    inner = counted(traces, "inner")
    outer = compiled()(lambda x: traces.append("outer") or inner(x) + 1)
    with compiled_together(lambda: 1 / 0, lambda: outer(0.0)):
        assert counted([], "other")(3.0) == 9
    assert outer(3.0) == 10
    assert traces == ["outer", "inner"]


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
