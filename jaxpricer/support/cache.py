"""The folder where programs are kept for later processes."""

import glob
import os
import re
import tempfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxpricer.support.errors import InputError
from jaxpricer.support.files import PathLike, expanded

MOST_MEGABYTES = 500

_FAILURE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")
_OUR_FILE = re.compile(r"(?:jit_)?(\w+_[0-9a-f]{32})(?:\.program|\.seal|-[0-9a-f]{64}-cache)")
_JAX_FILE = re.compile(r"(\w+-[0-9a-f]{64})-(?:cache|atime)")


@dataclass(frozen=True)
class Cache:
    """The cache's folder and its size limit.

    `is_shared` means that it is the user's own JAX cache. Only our files are then counted and
    removed.
    """

    folder: Path
    most_bytes: float
    is_shared: bool

    def trim(self) -> None:
        """Remove the programs used longest ago, until the rest fit. No other file is touched."""
        programs: dict[str, dict[str, os.stat_result]] = defaultdict(dict)
        with suppress(OSError), os.scandir(self.folder) as files:
            for file in files:
                of_jax = None if self.is_shared else _JAX_FILE.fullmatch(file.name)
                if found := _OUR_FILE.fullmatch(file.name) or of_jax:
                    with suppress(OSError):  # Another process may be trimming too.
                        programs[found[1]][file.path] = file.stat(follow_symlinks=False)

        def last_use(files: dict[str, os.stat_result]) -> float:
            return max((status.st_mtime for status in files.values()), default=0)

        size = 0
        for own in sorted(programs.values(), key=last_use, reverse=True):
            size += sum(status.st_size for status in own.values())
            if size > self.most_bytes:
                for path in own:
                    with suppress(OSError):
                        os.unlink(path)


_enabled: Cache | None = None


def enable_cache(folder: PathLike | None = None, *, megabytes: float = MOST_MEGABYTES) -> Path:
    """Keep traced and compiled programs on disk, so that later processes start sooner.

    Call it once at the top of a script or a notebook. It is the cache that the command line uses.
    It also keeps the machine code of all other JAX code in this process.

    Args:
        folder: By default `JAX_COMPILATION_CACHE_DIR`, or else the user's cache folder.
        megabytes: Past this size, the programs used longest ago are removed.

    Returns:
        The folder, which is safe to delete.

    Raises:
        InputError: If it cannot be written to.

    Example:
        >>> import jaxpricer as jp
        >>> jp.enable_cache(megabytes=2000).is_dir()
        True
    """
    import jax
    from jax.experimental.compilation_cache import compilation_cache
    from platformdirs import user_cache_path

    from jaxpricer.support.validation import POSITIVE, one_number

    global _enabled
    most_bytes = 1e6 * one_number("megabytes", megabytes, POSITIVE)
    shared = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    try:
        folder = folder or shared or user_cache_path("jaxpricer")
        path = expanded(folder).absolute()
        is_shared = bool(shared and path == expanded(shared).absolute())
        path.mkdir(0o777 if is_shared else 0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot keep a cache in {folder or 'the home folder'}: {error}") from None
    if jax.config.jax_compilation_cache_dir != str(path):  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(path))
        compilation_cache.reset_cache()  # JAX looks for a cache only at its first compilation.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    _enabled = Cache(path, most_bytes, is_shared)
    _enabled.trim()
    return path


def active_cache() -> Cache | None:
    """The cache that `enable_cache` set up, or None if JAX's cache is now off or elsewhere."""
    import jax

    config: Any = jax.config
    if _enabled is None or not config.jax_enable_compilation_cache:
        return None
    return _enabled if config.jax_compilation_cache_dir == str(_enabled.folder) else None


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
