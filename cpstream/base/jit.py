"""The one way that this package compiles a function."""

import importlib
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.types.misc import unliteral
from numba.extending import register_jitable

from cpstream.base.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def load_without_blas() -> None:
    """numba imports scipy.linalg only to see whether it is there, for 20 MB and 0.2 s.

    No kernel of ours needs it, and other code can still import it afterwards.
    """
    if "scipy.linalg" not in sys.modules:
        sys.modules["scipy.linalg"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("numba.np.arraymath")
        finally:
            del sys.modules["scipy.linalg"]


def kernel(function: F) -> F:
    """Compile on first call, release the GIL, and keep the machine code on disk.

    Division by zero gives inf or nan, as in numpy.
    """
    compiled = _compiled_once(function)
    compiled._cache = KernelCache(cast(Any, function))
    return cast(F, compiled)


def inline(function: F) -> F:
    """A small helper of kernels, which the compiler copies into its callers."""
    return cast(F, _compiled_once(function, forceinline=True))


def shared(function: F) -> F:
    """The same for a helper that Python calls too, which then runs it as plain Python."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def _compiled_once(function: F, **options: bool) -> Any:
    """numba would compile it again for each constant that a kernel passes to it."""
    compiled: Any = numba.njit(**options, **_OPTIONS)(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(list(map(unliteral, args)), kws)
    return compiled
