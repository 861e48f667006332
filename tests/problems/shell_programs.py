"""Problems whose simulator is a shell script, and a watch on the processes that those start."""

import time
from pathlib import Path

import psutil

from emuinfer import Parameter, Problem, Program, Signal

PARAMETERS = [Parameter("a", 0, 4), Parameter("b", 0, 4)]
ECHO = "echo $1; echo $2"  # a script whose outputs are its parameters


def problem_of(model):
    """Return a problem of the parameters a and b, and two outputs."""
    return Problem(model, PARAMETERS, Signal("y", [1.0, 2.0], sd=0.2), version="1")


def shell(script, **program_options):
    """Return the problem of a script that is given a and b as $1 and $2."""
    return problem_of(Program(["sh", "-c", script, "sh", "{a}", "{b}"], **program_options))


def wait_until(condition):
    """Wait for up to a minute, and tell whether the condition came true."""
    for _ in range(2400):
        if condition():
            return True
        time.sleep(0.025)
    return False


def recorded_pids():
    """Return the process ids that the test's programs have written to the file "pids"."""
    if not Path("pids").exists():
        return []
    return [int(pid) for pid in Path("pids").read_text().split()]


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def all_have_ended():
    """Tell whether some processes were recorded, and all of them end soon."""
    if not recorded_pids():
        return False
    return wait_until(lambda: not any(map(is_alive, recorded_pids())))
