"""What all commands share: one message for bad input, and a quick start."""

import os

import pytest

from tests.support import emuinfer_command


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("check nowhere.toml", "does not exist"),
        ("check {} --inflow nowhere.csv", "does not exist"),
        ("simulate {} --out o.csv", "--set f="),
        ("simulate {} --out o.csv --set f=soft", "--set f=8e4"),
        ("simulate {} --out o.csv --set g=1", "Unknown parameter"),
        ("simulate {} --out o.csv --set f=1e4", "wall overloaded"),
        ("simulate {} --out o.csv --set f=8e4 --at 99:0.5", "Unknown vessel"),
        ("infer {} --out o --model 6d", "Unknown model"),
        ("infer {} --out o --min-ess -4", "whole number"),
        ("infer {} --out o --seed x", "--seed"),
        ("infer {0} --out {0}/o", "Cannot write"),
        ("report .", "no finished result"),
    ],
)
def test_bad_input_is_one_message_and_exit_code_2(sample_study, arguments, words):
    process = emuinfer_command(*arguments.format(sample_study).split())
    assert (process.returncode, process.stdout) == (2, "")
    assert words in process.stderr
    assert "Traceback" not in process.stderr


@pytest.mark.parametrize("arguments", ["--help", "check {}"])
def test_help_and_check_load_neither_torch_nor_a_kernel(sample_study, arguments):
    process = emuinfer_command(
        *arguments.format(sample_study).split(), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    )
    imported = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert process.returncode == 0
    assert "emuinfer.cli" in imported
    assert not imported & {"torch", "numba", "matplotlib"}
