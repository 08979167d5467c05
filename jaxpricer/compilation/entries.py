"""The files of one program in the cache, and the checks that they are what we wrote.

    NAME_KEY.program          the traced program, from `jax.export`, after its checksum
    jit_NAME_KEY-HASH-cache   its machine code, which JAX writes and reads
    NAME_KEY.seal             the checksums of that machine code

A checksum covers the file's name too. So a file that is damaged, or was made for another key, is
never used. No file holds a pickle. A cache that fails costs time, and nothing else.
"""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from jaxpricer.support.cache import Cache
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import replacing

_CHECKSUM_BYTES = 64


@dataclass(frozen=True)
class Entry:
    """`name` is NAME_KEY above."""

    cache: Cache
    name: str

    def read_program(self) -> bytes | None:
        content = _read(self._program)
        checksum, program = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return program if checksum == _checksum(self._program, program) else None

    def write_program(self, program: bytes) -> None:
        _write(self._program, _checksum(self._program, program) + program)
        self.cache.trim()

    def has_code(self) -> bool:
        return bool(self._machine_code())

    def remove_unsealed_code(self) -> bool:
        """Delete machine code that fails its checksum, before JAX reads it. False if that fails."""
        sealed = _read(self._seal).split()
        try:
            for file in self._machine_code():
                if _checksum(file, _read(file)) not in sealed:
                    file.unlink(missing_ok=True)
        except OSError:
            return False
        return True

    def seal_code(self) -> None:
        """Record the machine code's checksums. The seal's date marks the program's last use."""
        checksums = b"\n".join(_checksum(file, _read(file)) for file in self._machine_code())
        is_new = checksums != _read(self._seal)
        _write(self._seal, checksums)
        if is_new:
            self.cache.trim()

    @property
    def _program(self) -> Path:
        return self.cache.folder / f"{self.name}.program"

    @property
    def _seal(self) -> Path:
        return self.cache.folder / f"{self.name}.seal"

    def _machine_code(self) -> list[Path]:
        """There is a file for each set of compiler settings that the program has been used with."""
        return sorted(self.cache.folder.glob(f"jit_{self.name}-*-cache"))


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
