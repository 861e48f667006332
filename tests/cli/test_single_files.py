"""Commands that write a single file replace no other, unless they are forced to."""

from pathlib import Path

import pytest

from emuinfer import InputError
from emuinfer.cli import app
from emuinfer.study.examples.mouse import write_synthetic_study
from tests.storage.user_files import write_user_files


def run_command(*words):
    app(list(map(str, words)), standalone_mode=False)


def test_single_files_need_force_and_inputs_are_never_replaced():
    study = write_synthetic_study(Path("mouse"))
    measured = Path("mouse/pressure.csv").read_bytes()
    Path("link.csv").symlink_to("mouse/pressure.csv")
    changed = write_user_files("beat.csv", "plan.csv", "check.png")
    simulate = ["simulate", study, "--set", "f=8e4"]
    for job in ([*simulate, "--out"], ["design", study, "--no-run", "--export"]):
        for target in ("mouse/pressure.csv", "link.csv"):
            with pytest.raises(InputError, match="never replaced"):
                run_command(*job, target, "--force")
        with pytest.raises(InputError, match="add --force"):
            run_command(*job, "plan.csv")
    with pytest.raises(InputError, match="add --force"):
        run_command("check", study, "--out", ".")
    assert not changed() and Path("mouse/pressure.csv").read_bytes() == measured
    run_command(*simulate, "--out", "beat.csv", "--force")
    run_command(*simulate, "--out", "beat.csv")  # the same again replaces nothing
    assert changed() == ["beat.csv"]
