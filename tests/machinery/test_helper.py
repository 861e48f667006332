"""The helper process changes no result, whatever becomes of it."""

import os
import sys
import threading
from functools import partial
from unittest import mock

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
        assert helper.share([partial(str, threading.Lock()), *tasks])[1:] == [
            2**n for n in range(50)
        ]
        assert helper.aside("os:getpid") == other
        os.kill(other, 9)
        assert helper.aside("os:getpid") == os.getpid()
        assert helper.share(tasks) == [2**n for n in range(50)]


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_what_start_up_prints_is_no_answer(tmp_path, monkeypatch, unbuffered):
    (tmp_path / "sitecustomize.py").write_text("print('Loaded site configuration', end='\\nI1')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    with helper.helper_process(["json"], "os:getpid"):
        other = helper.aside("os:getpid")
        assert helper.aside("os:write", 1, b"noise") == 5
        assert os.getpid() != other == helper.aside("os:getpid")


def test_a_helper_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(helper, "_PATIENCE", 0.2)
    with helper.helper_process([], "os:getpid"):
        helper._helper.submit("time:sleep", 600)
        assert helper.aside("os:getpid") == helper.aside("os:getpid") == os.getpid()


def test_this_process_imports_what_it_needs_later_while_it_waits(tmp_path, monkeypatch):
    (tmp_path / "wanted_later.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(helper, "gc", mock.Mock())
    with helper.helper_process([], "os:getpid", ["wanted_later"]):
        assert "wanted_later" not in sys.modules
        helper.aside("time:sleep", 0.2)
        assert sys.modules.pop("wanted_later")
