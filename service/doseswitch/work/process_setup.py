"""Set a process up for computing. This changes speed, never a result's meaning."""

import ctypes
import gc
import platform

from threadpoolctl import threadpool_limits

# The numbers of mallopt's parameters, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8
_HAS_GLIBC = platform.libc_ver()[0] == "glibc"


def tune_process() -> None:
    """Set the threads, the allocator and the garbage collector for many small fits. Call it once, after the imports."""
    # The matrices are small, and there is a process per core already.
    threadpool_limits(1)
    keep_freed_memory()
    gc.freeze()  # what is loaded by now stays, and need not be scanned again and again
    gc.set_threshold(20_000)  # a request makes thousands of objects, and hardly a cycle


def keep_freed_memory() -> None:
    """Make malloc keep freed memory for the next array.

    Left alone, it hands each temporary array back to the system, and page faults take a third of the time.
    """
    if _HAS_GLIBC:
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_ARENA_MAX, 1)  # or what one thread has freed is of no use to the next
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


def release_freed_memory() -> None:
    """Hand freed memory back to the system. After large work, it would otherwise stay with the process."""
    if _HAS_GLIBC:
        ctypes.CDLL(None).malloc_trim(0)
