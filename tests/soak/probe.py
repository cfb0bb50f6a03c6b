"""Runs inside the daemon, as its sitecustomize. On SIGUSR1 it prints what the heap really holds."""

import ctypes
import gc
import os
import signal
import sys

_FIELDS = "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost"


class _Mallinfo2(ctypes.Structure):
    _fields_ = [(name, ctypes.c_size_t) for name in _FIELDS.split()]


_mallinfo2 = ctypes.CFUNCTYPE(_Mallinfo2)(("mallinfo2", ctypes.CDLL(None)))


def _report(*_):
    gc.collect()
    heap = _mallinfo2()
    os.write(2, f"probe: {heap.uordblks + heap.hblkhd} {sys.getallocatedblocks()}\n".encode())


signal.signal(signal.SIGUSR1, _report)
