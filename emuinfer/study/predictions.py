from emuinfer.study.interpretation.predictions import ENDS as ENDS  # FORWARD
from emuinfer.study.interpretation.predictions import Predictions as Predictions  # FORWARD
from emuinfer.study.interpretation.predictions import WholeNetwork as WholeNetwork  # FORWARD
from emuinfer.study.interpretation.predictions import predict as predict  # FORWARD
from emuinfer.study.keys.units import unit_of as unit_of  # FORWARD
