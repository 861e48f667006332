"""The time and memory that `emuinfer check` takes to read, or to refuse, each awkward file."""

import tempfile
from pathlib import Path

from scripts.benchmarks.awkward_files import AWKWARD
from scripts.common import measure_process, print_table


def main() -> None:
    """Check each awkward file in a new process, and print what that took."""
    rows = []
    for name, (write, refusal) in AWKWARD.items():
        with tempfile.TemporaryDirectory() as folder:
            command = ("-m", "emuinfer", "check", write(Path(folder)))
            seconds, memory = measure_process(*command, exit_code=2 if refusal else 0)
        rows.append([name, "refused" if refusal else "read", f"{seconds:.1f}", f"{memory:.2f}"])
    print_table("Whole processes", ["File", "Outcome", "Seconds", "GB"], rows)


if __name__ == "__main__":
    main()
