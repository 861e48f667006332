"""`python -m emuinfer` is the `emuinfer` command."""

from emuinfer.cli import main

main()
