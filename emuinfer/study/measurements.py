from emuinfer.study.observations.measurements import Measurement as Measurement  # FORWARD
