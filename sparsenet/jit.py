"""The decorator that every Numba kernel uses."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from enum import EnumMeta
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Division by zero gives inf or NaN, as in NumPy."""
    try:
        dispatcher: Any = njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return cast(Function, njit(nogil=True, error_model="numpy")(function))
    with suppress(AttributeError, ImportError):  # The compiler is off, or this Numba caches in another way.
        _improve(dispatcher._cache, function.__module__)
    return cast(Function, dispatcher)


def _improve(cache: Any, module: str) -> None:
    """Make a kernel's cache quick to load, and aware of the other files that are compiled into it.

    Before it loads machine code, Numba imports its whole compiler, which takes longer than a small adjustment.
    Kernels need only its memory allocator, so long as they hash no strings.
    """
    from numba.core.runtime import rtsys

    start_allocator, load, key = rtsys.initialize, cache._load_overload, cache._index_key

    def load_overload(signature: Any, context: Any) -> Any:
        start_allocator(context)
        with suppress(OSError):
            return load(signature, context)

    cache.load_overload = load_overload
    cache._index_key = lambda *arguments: (key(*arguments), _stamps(module))


def _stamps(module: str) -> tuple[tuple[str, float], ...]:
    """When each module was changed whose kernels or enumerations this one uses, directly or not."""
    found = [module]
    for name in found:
        used = [item for item in vars(sys.modules[name]).values() if isinstance(item, EnumMeta) or _is_kernel(item)]
        found += sorted({item.__module__ for item in used if item.__module__.startswith("sparsenet.")} - set(found))
    return tuple((name, os.path.getmtime(sys.modules[name].__file__ or "")) for name in found[1:])


def _is_kernel(item: Any) -> bool:
    return type(item).__name__ == "CPUDispatcher"
