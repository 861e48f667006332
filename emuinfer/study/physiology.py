# ruff: noqa: E501, I001  # FORWARD
from emuinfer.study.interpretation.physiology import free_level as free_level  # FORWARD
from emuinfer.study.interpretation.physiology import implausible_pressure as implausible_pressure  # fmt: skip  # FORWARD
from emuinfer.study.interpretation.physiology import of_measurements as of_measurements  # FORWARD
