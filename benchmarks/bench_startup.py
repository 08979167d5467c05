"""The command line with a warm cache, against importing its dependencies."""

import os
import subprocess
import sys
import tempfile

from harness import ratio, warm


def startup() -> None:
    with tempfile.TemporaryDirectory() as cache:

        def python(*words: str) -> None:
            environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
            subprocess.run(
                [sys.executable, *words], env=environment, check=True, capture_output=True
            )

        t = warm(
            {
                "price": lambda: python("-m", "jaxpricer", "price"),
                "import": lambda: python("-c", "import jax, diffrax"),
            },
            rounds=5,
        )
    ratio("jaxpricer price / import jax, diffrax", t["price"], t["import"], at_most=2)
