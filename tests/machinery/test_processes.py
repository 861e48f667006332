import os
import time
from contextlib import closing

from emuinfer.machinery.processes import Processes

_KEPT = []


def grow(megabytes):
    _KEPT.append(b"x" * (megabytes << 20))
    time.sleep(0.6)
    return os.getpid()


def test_a_process_that_grows_is_kept():
    with closing(Processes()) as processes:
        assert len({processes.call(grow, size) for size in (0, 350, 0, 0)}) == 1
