from emuinfer.study.examples.mouse import MEAN_PRESSURE as MEAN_PRESSURE  # FORWARD
from emuinfer.study.examples.mouse import NOISE_SD as NOISE_SD  # FORWARD
from emuinfer.study.examples.mouse import PERIOD as PERIOD  # FORWARD
from emuinfer.study.examples.mouse import TIME_CONSTANT as TIME_CONSTANT  # FORWARD
from emuinfer.study.examples.mouse import TRUTH as TRUTH  # FORWARD
from emuinfer.study.examples.mouse import synthetic_model as synthetic_model  # FORWARD
from emuinfer.study.examples.mouse import write_synthetic_study as write_synthetic_study  # FORWARD
