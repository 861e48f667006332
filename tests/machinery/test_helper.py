"""The helper process changes no result, whatever becomes of it."""

import os
import signal
import sys
import threading
from functools import partial
from unittest import mock

import pytest

from emuinfer.machinery import helper


def test_tasks_run_in_the_helper_and_else_here():
    assert helper.call_in_helper("os:getpid") == os.getpid()
    with helper.helper_process(["json"], "os:getpid"):
        helper_pid = helper.call_in_helper("os:getpid")
        assert helper_pid != os.getpid()
        assert helper.call_in_helper("builtins:print", "noise") is None
        with pytest.raises(ZeroDivisionError):
            helper.call_in_helper("operator:truediv", 1, 0)
        tasks = [partial(pow, 2, n) for n in range(50)]
        powers = [2**n for n in range(50)]
        unpicklable = partial(str, threading.Lock())
        assert helper.share_tasks([unpicklable, *tasks])[1:] == powers
        assert helper.call_in_helper("os:getpid") == helper_pid
        os.kill(helper_pid, signal.SIGKILL)
        assert helper.call_in_helper("os:getpid") == os.getpid()
        assert helper.share_tasks(tasks) == powers


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_what_the_helper_prints_does_not_disturb_its_answers(tmp_path, monkeypatch, unbuffered):
    (tmp_path / "sitecustomize.py").write_text("print('Loaded site configuration', end='\\nI1')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    with helper.helper_process(["json"], "os:getpid"):
        helper_pid = helper.call_in_helper("os:getpid")
        assert helper.call_in_helper("os:write", 1, b"noise") == 5
        assert helper_pid != os.getpid()
        assert helper.call_in_helper("os:getpid") == helper_pid


def test_a_helper_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(helper, "_HANG_SECONDS", 0.2)
    with helper.helper_process([], "os:getpid"):
        helper._helper.submit("time:sleep", 600)
        assert (
            helper.call_in_helper("os:getpid") == helper.call_in_helper("os:getpid") == os.getpid()
        )


def test_this_process_imports_what_it_needs_later_while_it_waits(tmp_path, monkeypatch):
    (tmp_path / "wanted_later.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(helper, "gc", mock.Mock())
    with helper.helper_process([], "os:getpid", ["wanted_later"]):
        assert "wanted_later" not in sys.modules
        helper.call_in_helper("time:sleep", 0.2)
        assert sys.modules.pop("wanted_later")
