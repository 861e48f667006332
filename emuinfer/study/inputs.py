from emuinfer.study.reading.inputs import Inputs as Inputs  # FORWARD
