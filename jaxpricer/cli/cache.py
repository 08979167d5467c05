"""JAX's persistent cache of compiled code. A cache that fails costs time, and nothing else."""

import glob
import os
import re
import tempfile
from contextlib import suppress

from jaxpricer.support.files import expanded

_FAILURE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


def use_cache() -> None:
    import jax
    from platformdirs import user_cache_path

    with suppress(OSError, RuntimeError):
        folder = expanded(
            os.environ.get("JAX_COMPILATION_CACHE_DIR") or user_cache_path("jaxpricer")
        )
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def handle_cache_warning(message: str) -> bool:
    """Whether a warning is the cache's. An entry that cannot be read is removed.

    JAX warns before it compiles, and then writes the entry only if there is none. The warning
    names the program and not the entry, so the entries of that name all go.
    """
    import jax

    if (failure := _FAILURE.match(message)) and failure[1] == "reading":
        folder = expanded(jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]
        with suppress(OSError):
            for entry in folder.glob(f"{glob.escape(failure[2])}-*-cache"):
                entry.unlink()
    return failure is not None
