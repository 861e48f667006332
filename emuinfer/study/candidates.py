from emuinfer.study.observations.candidates import as_harmonics as as_harmonics  # FORWARD
from emuinfer.study.observations.candidates import in_every_vessel as in_every_vessel  # FORWARD
from emuinfer.study.observations.candidates import sd_of as sd_of  # FORWARD
