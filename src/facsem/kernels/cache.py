"""numba's disk cache, made so that damage, a full disk or no folder only costs a compilation."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import caching
from numba.core.serialize import dumps

from facsem.folders import spare_folder


class _SpareLocator(caching.UserWideCacheLocator):  # type: ignore[misc]
    """The place of a kernel's files when none of numba's own places can be written."""

    def get_cache_path(self) -> str:
        return str(spare_folder() / self.get_suitable_cache_subpath(self._py_file))


class _ChecksummedCode(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Stores machine code with a checksum, since running damaged code kills the process."""

    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _SpareLocator)

    def _checksum(self, content: bytes) -> bytes:
        # With the name, so that one kernel's file cannot pass for another's.
        return hashlib.sha256(self.filename_base.encode() + content).digest()

    def reduce(self, compiled: object) -> tuple[bytes, bytes]:
        content = dumps(super().reduce(compiled))
        return self._checksum(content), content

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> object:
        checksum, content = stored
        if checksum != self._checksum(content):
            raise ValueError("the cached kernel is damaged")
        if b"NRT_" in content:  # it calls numba's runtime, as one that takes a Generator does
            context.refresh()
        return super().rebuild(context, pickle.loads(content))


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _ChecksummedCode
    is_writable = True

    def load_overload(self, *arguments: object) -> object:
        # numba's own method first sets up its compiler, which takes longer than all the loading.
        load: Any = getattr(self, "_load_overload", super().load_overload)
        try:
            return load(*arguments)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def has_files(self) -> bool:
        """Whether the kernel has been saved. Only loading it shows whether it is sound."""
        try:
            return bool(self._cache_file._load_index())
        except Exception:
            return False

    def save_overload(self, *arguments: object) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:  # saving reads the index, which may be damaged and beyond replacing
            self.is_writable = False


class _NoCache(caching.NullCache):  # type: ignore[misc]
    is_writable = False

    def has_files(self) -> bool:
        return False


def disk_cache(function: Callable[..., Any]) -> Any:
    """Return a kernel's cache. Its `is_writable` turns false once it is known to keep nothing."""
    try:
        return _ForgivingCache(function)
    except (RuntimeError, OSError):
        return _NoCache()
