"""Keeps compiled kernels on disk. The cache is disposable: whatever is wrong with it only costs time."""

# mypy: disable-error-code="misc, no-untyped-call"

import contextlib
import hashlib
import pickle
from typing import Any

from numba.core import caching, serialize


class SealedKernels(caching.CompileResultCacheImpl):
    """Stores a kernel with a checksum, since damaged machine code would crash or give wrong numbers.

    The checksum covers the module's name too, by which a stored kernel finds its globals.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self.module = str(function.__module__).encode()

    def reduce(self, compiled: Any) -> Any:
        data = serialize.dumps(super().reduce(compiled))
        return hashlib.sha256(self.module + data).digest(), data

    def rebuild(self, context: Any, stored: Any) -> Any:
        checksum, data = stored
        if checksum != hashlib.sha256(self.module + data).digest():
            return None
        return super().rebuild(context, pickle.loads(data))


class KernelCache(caching.FunctionCache):
    """Takes a file that cannot be read for a miss, and gives up on one that cannot be written."""

    _impl_class = SealedKernels

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file may raise anything.
            return None
        # A damaged index may name the file of another signature.
        return found if found and found.signature.args == signature else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            with contextlib.suppress(Exception):
                self.flush()  # Numba reads the old index in order to add to it.
                super().save_overload(signature, compiled)
