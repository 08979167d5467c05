"""The folder where programs are kept for later processes."""

import os
import re
import tempfile
import warnings
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxpricer.support.errors import InputError
from jaxpricer.support.files import PathLike, expanded

MOST_MEGABYTES = 500

FAILURE = "Error (reading|writing) persistent compilation cache entry|Cache value for key"
"""How JAX's warnings about its cache begin."""

_OUR_FILE = re.compile(
    r"(?:jit_)?(\w+_[0-9a-f]{32})(?:\.program|\.seal|-[0-9a-f]{64}-(?:cache|atime))"
)
_JAX_FILE = re.compile(r"(\w+-[0-9a-f]{64})-(?:cache|atime)")
_URL = re.compile(r"[a-z][a-z0-9+.-]+:/", re.IGNORECASE)  # One letter would be a Windows drive.
_JAX_LEAST_SECONDS, _LEAST_SECONDS = 1.0, 0.1  # A quicker compilation is not kept.


@dataclass(frozen=True)
class Cache:
    """The cache's folder and its size limit.

    Attributes:
        is_private: It is jaxpricer's own folder, where JAX writes only because we asked it to.
            Any other may hold the user's programs, so only our files are counted and removed.
        jax_setting: Where JAX keeps machine code. It is the folder, or the user's remote cache.
    """

    folder: Path
    most_bytes: float
    is_private: bool
    jax_setting: str

    def trim(self) -> None:
        """Remove the programs used longest ago, until the rest fit. No other file is touched."""
        programs: dict[str, dict[str, os.stat_result]] = defaultdict(dict)
        with suppress(OSError), os.scandir(self.folder) as files:
            for file in files:
                of_jax = _JAX_FILE.fullmatch(file.name) if self.is_private else None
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
        folder: By default JAX's own cache if one is set up, or else jaxpricer's folder among the
            user's caches.
        megabytes: Past this size, the programs used longest ago are removed. In a folder that you
            chose, only jaxpricer's own programs are counted and removed.

    Returns:
        The folder. Its files are safe to delete.

    Raises:
        InputError: If it is not a local folder that can be written to.

    Example:
        >>> import jaxpricer as jp
        >>> jp.enable_cache(megabytes=2000).is_dir()
        True
    """
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    from jaxpricer.support.validation import POSITIVE, one_number

    global _enabled
    config: Any = jax.config
    most_bytes = 1e6 * one_number("megabytes", megabytes, POSITIVE)
    setting = config.jax_compilation_cache_dir or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if _enabled and _enabled.is_private and setting == str(_enabled.folder):
        setting = None  # An earlier call made that choice, and not the user.
    chosen = folder or setting
    # JAX goes on writing machine code to a remote cache. Traced programs need a local one.
    remote = setting if not folder and setting and _URL.match(str(setting)) else None
    path = _writable_folder(None if remote else chosen)

    if not remote and Path(config.jax_compilation_cache_dir or "") != path:
        config.update("jax_compilation_cache_dir", str(path))
        compilation_cache.reset_cache()  # JAX looks for a cache only at its first compilation.
    if config.jax_persistent_cache_min_compile_time_secs == _JAX_LEAST_SECONDS:
        config.update("jax_persistent_cache_min_compile_time_secs", _LEAST_SECONDS)
    is_private = bool(remote or not chosen)
    _enabled = Cache(path, most_bytes, is_private, config.jax_compilation_cache_dir)
    _enabled.trim()
    tolerate_cache_failures()
    _silence_false_alarms()
    return path


def _silence_false_alarms() -> None:
    """JAX 0.8.2 to 0.10.1 log errors about the processor whenever they load machine code.

    That code is sound. Real errors are still raised, as only XLA's log is turned down.
    """
    import jax

    if (0, 8, 2) <= jax.__version_info__ < (0, 10, 2):
        from jaxlib import utils

        utils.absl_set_min_log_level(3)


def _writable_folder(chosen: PathLike | None) -> Path:
    """The user's folder, or else jaxpricer's. It is made if need be."""
    from platformdirs import user_cache_path

    if chosen and _URL.match(os.fspath(chosen)):
        raise InputError(
            f"cannot keep a cache in {chosen}, as it is not a local folder. Give it to JAX as "
            "jax_compilation_cache_dir, and call enable_cache with no folder"
        )
    try:
        path = expanded(chosen or user_cache_path("jaxpricer")).absolute()
        path.mkdir(0o777 if chosen else 0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot keep a cache in {chosen or 'the home folder'}: {error}") from None
    return path


def active_cache() -> Cache | None:
    """The cache that `enable_cache` set up, or None if JAX's cache is now off or elsewhere."""
    import jax

    config: Any = jax.config
    if _enabled is None or not config.jax_enable_compilation_cache:
        return None
    return _enabled if config.jax_compilation_cache_dir == _enabled.jax_setting else None


def tolerate_cache_failures() -> None:
    """Keep a failed read or write a warning, even where the user has made warnings errors.

    The filter that was added last wins, so this is called again before each compilation.
    """
    if any(action == "error" for action, *_ in warnings.filters):
        warnings.filterwarnings("default", FAILURE, module="jax")
