from emuinfer.study.examples.human import SAMPLES as SAMPLES  # FORWARD
from emuinfer.study.examples.human import write_sample as write_sample  # FORWARD
