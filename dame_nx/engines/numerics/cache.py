"""Keep compiled kernels on disk, so that no state of the disk can fail a fit."""

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize


class KernelCache(caching.FunctionCache):
    """Numba's cache, in its folders, but with a file of its own for each signature.

    Numba numbers the files through an index, which two processes can mix up. Here a file is named
    for what it holds and begins with a checksum. One that cannot be read is compiled again, and one
    that cannot be written is left out.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            content = self._path(signature, context.codegen()).read_bytes()
            if content[:32] == hashlib.sha256(content[32:]).digest():
                return self._impl.rebuild(context, pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._impl.check_cachable(compiled):
            content = serialize.dumps(self._impl.reduce(compiled))
            with suppress(OSError):
                self._impl.locator.ensure_cache_path()
                path = self._path(signature, compiled.codegen)
                path.write_bytes(hashlib.sha256(content).digest() + content)

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = numba.__version__, self._index_key(signature, codegen), _fields(signature)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self._impl.filename_base}.{digest}.nbc")


def _fields(kind: Any) -> list[Any]:
    """The fields of the named tuples in a signature, which their types' names leave out."""
    parts = kind if isinstance(kind, tuple) else getattr(kind, "types", ())
    return [getattr(kind, "fields", ()), *map(_fields, parts)]
