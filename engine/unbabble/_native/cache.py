"""Machine code on disk: one file for each entry, named by its fingerprint.

Any number of processes and installs share the folder. A file appears whole or not at all, and
starts with a checksum of its name and the rest, because damaged code would crash what loads it.
"""

import contextlib
import hashlib
import os
import re
import shutil
import tempfile
import time
from pathlib import Path

import platformdirs

_DAY = 24 * 3600
_UNUSED_SECONDS = 30 * _DAY  # long enough that installs which take turns keep their code
_OURS = re.compile(r"\w+-[0-9a-f]{32}\.\w+")
_FIRST_FORMAT = re.compile(r"\w+-[0-9a-f]{16}")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def folder() -> Path:
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("unbabble", False)
    return Path(root, "machine-code")


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def read(name: str) -> bytes | None:
    path = folder() / f"{name}.code"
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY:  # seldom, to spare an SD card
            os.utime(path)
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return code if checksum == _checksum(name, code) else None


def write(name: str, code: bytes) -> None:
    """If it can: on a full or read-only disk, the code is compiled again at the next start."""
    with contextlib.suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
        handle, partial = tempfile.mkstemp(prefix=f"{name}.", dir=folder())
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(name, code) + code)
            os.replace(partial, folder() / f"{name}.code")
        finally:
            Path(partial).unlink(missing_ok=True)


def _is_stale(path: Path) -> bool:
    return time.time() - path.stat().st_mtime > _UNUSED_SECONDS


def prune() -> None:
    """Delete the code that nothing has used for a month."""
    for path in folder().glob("*"):
        with contextlib.suppress(OSError):
            if _OURS.fullmatch(path.name) and _is_stale(path):
                path.unlink()
    for path in folder().with_name("kernels").glob("*"):  # version 0.1's, which records no use
        with contextlib.suppress(OSError):
            if _FIRST_FORMAT.fullmatch(path.name) and _is_stale(path):
                shutil.rmtree(path)
