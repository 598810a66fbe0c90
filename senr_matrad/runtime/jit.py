"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered, so that they vectorise; NaN and Inf keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any], inline: bool = False) -> Callable[..., Any]:
    """Compile on first use, to be run through `threads.run`.

    numba caches beside the source, or in the user's cache folder from a read-only install. With
    nowhere to write, the kernel is compiled anew in each run.
    """
    try:
        return numba.njit(cache=True, forceinline=inline, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(forceinline=inline, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that other kernels call.

    Left as a call, it is optimised once alone and once with its caller. A run that compiles takes
    one copy and a run from the cache the other, and their sums round differently.
    """
    return kernel(function, inline=True)
