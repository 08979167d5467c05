import os
import subprocess
import sys

import pytest

import jaxpricer as jp


@pytest.mark.slow
def test_nothing_is_kept_until_the_cache_is_enabled(tmp_path):
    program = f"""
import os, jaxpricer as jp
market, closed = jp.paper_example(), jp.Numerics("closed_form")
jp.bond_price(*market, 1.0, closed)
assert not os.listdir({str(tmp_path)!r})
folder = jp.enable_cache({str(tmp_path / "kept")!r})
jp.fair_strike(*market, jp.VarianceSwap(1.0, 12), closed)
assert any("variance_strike" in name for name in os.listdir(folder))
"""
    environment = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path))
    subprocess.run([sys.executable, "-c", program], env=environment | homes, check=True)


def test_a_folder_that_cannot_be_written_is_named(write):
    with pytest.raises(jp.InputError, match=r"cannot keep a cache in .*table\.csv"):
        jp.enable_cache(write("") / "below")
