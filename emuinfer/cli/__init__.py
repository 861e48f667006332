"""The `emuinfer` command. Commands import what they need when they run, so `--help` is quick."""

import gc
import sys
from typing import Annotated

import typer

from emuinfer.cli import campaign, jobs, setup, stages
from emuinfer.cli.terminal import BAD_INPUT, INTERRUPTED, complain, front_end
from emuinfer.core.errors import InputError
from emuinfer.core.version import __version__

_TO_CONTINUE = "Interrupted. Repeat the command to continue where it stopped."

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    jobs.demo,
    setup.init,
    setup.check,
    setup.network,
    setup.simulate,
    stages.design,
    stages.train,
    stages.optimize,
    jobs.infer,
    campaign.ask,
    campaign.tell,
    jobs.validate,
    jobs.cohort,
    jobs.doe,
    jobs.sensitivity,
    jobs.suggest,
    jobs.report,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _root(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Exact Bayesian inference for 1D blood-flow models, accelerated by emulators.

    Exit codes: 0 done; 2 bad input; 3 finished, but with a bad verdict.
    """
    if version:
        print(__version__)
        raise typer.Exit


def main() -> None:
    """Run the command line. Bad input ends in one message, not a traceback."""
    # Importing torch and matplotlib makes a million lasting objects; do not keep searching them.
    gc.set_threshold(200_000)
    try:
        with front_end():
            app(prog_name="emuinfer")
    except InputError as error:
        complain(f"Error: {error}")
        sys.exit(BAD_INPUT)
    except SystemError as error:  # what numba makes of a Ctrl-C that meets it on its way out
        if not isinstance(error.__cause__, KeyboardInterrupt):
            raise
        complain(_TO_CONTINUE)
        sys.exit(INTERRUPTED)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            complain(_TO_CONTINUE)
        raise
    finally:
        gc.freeze()
