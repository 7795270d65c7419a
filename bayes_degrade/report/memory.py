"""Giving freed memory back to the system, between the large steps of a report."""

import ctypes
import sys


def release_memory() -> None:
    """Linux's C library keeps what each thread has freed, which can be hundreds of megabytes."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
