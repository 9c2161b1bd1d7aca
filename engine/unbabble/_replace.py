"""Write a file so that a failure leaves what was there before."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from unbabble.errors import InputError, UnbabbleError


def check_writable(path: Path) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not os.path.isdir(path.parent):
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied. Choose another place.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` only if the block succeeds."""
    check_writable(path)
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a regular file. Give the name of one.")
    draft = target.with_name(f".unbabble-{secrets.token_hex(4)}.part")
    try:
        draft.touch(exist_ok=False)
        yield draft
        draft.replace(target)
    except OSError as error:
        raise UnbabbleError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or choose another "
            "place; nothing was replaced."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
