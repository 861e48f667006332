"""The helper process changes no result, whatever becomes of it."""

import os
from functools import partial

import pytest

from emuinfer.machinery import helper


def test_tasks_run_in_the_helper_and_else_here():
    assert helper.aside("os:getpid") == os.getpid()
    with helper.helper_process(["json"], "os:getpid"):
        other = helper.aside("os:getpid")
        assert other != os.getpid()
        assert helper.aside("builtins:print", "noise") is None
        with pytest.raises(ZeroDivisionError):
            helper.aside("operator:truediv", 1, 0)
        tasks = [partial(pow, 2, n) for n in range(50)]
        assert helper.share([lambda: "not picklable", *tasks])[1:] == [2**n for n in range(50)]
        assert helper.aside("os:getpid") == other
        os.kill(other, 9)
        assert helper.aside("os:getpid") == os.getpid()
        assert helper.share(tasks) == [2**n for n in range(50)]
