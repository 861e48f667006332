from emuinfer.study.modelling.model import Model as Model  # FORWARD
