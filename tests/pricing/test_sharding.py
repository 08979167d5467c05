import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import sharded_work

import jaxpricer as jp


def results_on(devices_each, arguments):
    environment = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    environment |= {"JAX_NUM_CPU_DEVICES": str(devices_each), "JAX_PLATFORMS": "cpu"}
    processes = [
        subprocess.Popen(
            [sys.executable, sharded_work.__file__, *words],
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
        )
        for words in arguments
    ]
    try:
        outputs = [process.communicate(timeout=600)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    printed = [json.loads(output.splitlines()[-1]) for output in outputs]
    assert {each["devices"] for each in printed} == {devices_each * len(arguments)}
    return [each["results"] for each in printed]


@pytest.fixture(scope="module")
def on_one_device():
    """From a process of its own, so that it is compiled with the same settings as the others."""
    return results_on(1, [[]])[0]


@pytest.mark.slow
def test_several_devices_give_the_results_of_one(on_one_device):
    np.testing.assert_allclose(results_on(4, [[]])[0], on_one_device, rtol=1e-11)


@pytest.mark.slow
def test_two_processes_give_the_results_of_one(on_one_device):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    found = results_on(1, [[address, "0"], [address, "1"]])
    np.testing.assert_allclose(found, [on_one_device] * 2, rtol=1e-11)


@pytest.mark.slow
def test_prices_work_inside_a_users_sharded_programs():
    script = Path(__file__).with_name("sharded_callers.py")
    subprocess.run(
        [sys.executable, script], env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}, check=True
    )


def test_worker_threads_keep_float64_that_only_a_context_turned_on(model, state):
    def simulate():
        return jp.simulate_strike(model, state, jp.VarianceSwap(0.1, 4), paths=5000)

    expected = simulate()
    jax.config.update("jax_enable_x64", False)
    try:
        with jax.enable_x64(True):
            assert simulate() == expected
    finally:
        jax.config.update("jax_enable_x64", True)
