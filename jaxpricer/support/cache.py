"""JAX's persistent cache of compiled code."""

import glob
import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path

from jaxpricer.support.errors import InputError
from jaxpricer.support.files import PathLike, expanded

_FAILURE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


def enable_cache(folder: PathLike | None = None) -> Path:
    """Keep compiled code on disk, so that later processes need not compile it again.

    It holds for all JAX code in this process, and is the cache that the command line uses.

    Args:
        folder: By default `JAX_COMPILATION_CACHE_DIR`, or else the user's cache folder.

    Returns:
        The folder, which is safe to delete.

    Raises:
        InputError: If it cannot be written to.
    """
    import jax
    from jax.experimental.compilation_cache import compilation_cache
    from platformdirs import user_cache_path

    try:
        folder = (
            folder or os.environ.get("JAX_COMPILATION_CACHE_DIR") or user_cache_path("jaxpricer")
        )
        path = expanded(folder).absolute()
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot keep a cache in {folder or 'the home folder'}: {error}") from None
    if jax.config.jax_compilation_cache_dir != str(path):  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(path))
        compilation_cache.reset_cache()  # JAX looks for a cache only at its first compilation.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    return path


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
