"""Write a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file to write, which takes the place of `path` if the block ends without an error.

    It has the permissions of the file that it replaces, from its first byte. A symbolic link is
    followed. Each writer has its own temporary file, so of several the last to finish wins.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(f"{path} is not a regular file, so it is not replaced")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        with partial.open("r+b") as file:
            with suppress(OSError):  # nothing to replace, or a file system without permissions
                shutil.copymode(target, partial)
                if hasattr(os, "chown"):
                    os.chown(partial, -1, target.stat().st_gid)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
