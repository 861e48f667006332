"""The pool of processes."""

import os
import time
from contextlib import closing

from emuinfer.machinery.processes import ProcessPool

_ALLOCATIONS = []


def grow(megabytes):
    _ALLOCATIONS.append(b"x" * (megabytes << 20))
    time.sleep(0.6)
    return os.getpid()


def test_a_process_that_grows_is_kept():
    with closing(ProcessPool()) as processes:
        pids = {processes.call(grow, megabytes) for megabytes in (0, 350, 0, 0)}
    assert len(pids) == 1
