"""The files of one program in the cache, and the checks that they are what we wrote.

    NAME_KEY.program             a checksum, DIGEST, and the traced program from `jax.export`
    jit_NAME_DIGEST-HASH-cache   its machine code, which JAX writes and reads
    NAME_DIGEST.seal             the checksums of that machine code

KEY changes with any edit to our source, but DIGEST only with the program itself. So after most
edits a program is traced again, and finds its machine code still there. A program with the
user's own code in it has no KEY and is always traced. Its DIGEST is that of its shapes.

A checksum covers the file's name too. So a file that is damaged, or was made for another key, is
never used. No file holds a pickle. A cache that fails costs time, and nothing else.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

from jaxpricer.support.cache import Cache
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import replacing


class ProgramFile:
    def __init__(self, cache: Cache, name: str, key: str) -> None:
        self.cache = cache
        self.path = cache.folder / f"{name}_{key}.program"

    def read(self) -> tuple[str, bytes] | None:
        """The digest and the program. The file's date then marks this as its last use."""
        checksum, _, content = _read(self.path).partition(b"\n")
        if checksum != _checksum(self.path, content):
            return None
        with suppress(OSError):
            self.path.touch()
        digest, _, program = content.partition(b"\n")
        return digest.decode(), program

    def write(self, digest: str, program: bytes) -> None:
        content = digest.encode() + b"\n" + program
        _write(self.path, _checksum(self.path, content) + b"\n" + content)
        self.cache.trim()


class MachineCode:
    """A program has one file of it for each set of compiler settings that it has been used with."""

    def __init__(self, cache: Cache, name: str, digest: str) -> None:
        self.name = f"{name}_{digest}"
        self._cache = cache
        self._seal = cache.folder / f"{self.name}.seal"

    def remove_unsealed(self) -> bool:
        """Delete any file that fails its checksum, before JAX reads it. False if that fails."""
        sealed = _read(self._seal).split()
        try:
            for file in self._files():
                if _checksum(file, _read(file)) not in sealed:
                    file.unlink(missing_ok=True)
        except OSError:
            return False
        return True

    def seal(self) -> None:
        """Record the files' checksums. The seal's date marks their last use."""
        checksums = b"\n".join(_checksum(file, _read(file)) for file in self._files())
        is_new = checksums != _read(self._seal)
        _write(self._seal, checksums)
        if is_new:
            self._cache.trim()

    def _files(self) -> list[Path]:
        return sorted(self._cache.folder.glob(f"jit_{self.name}-*-cache"))


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + b"\0" + content).hexdigest().encode()


def _read(file: Path) -> bytes:
    with suppress(OSError):
        if file.is_file():
            return file.read_bytes()
    return b""


def _write(file: Path, content: bytes) -> None:
    with suppress(InputError, OSError):
        if file.is_symlink():  # `replacing` would write to its target.
            file.unlink()
        with replacing(file) as scratch:
            scratch.write_bytes(content)
