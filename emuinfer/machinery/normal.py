from emuinfer.machinery.compiler.normal import LOG_ROOT_2PI as LOG_ROOT_2PI  # FORWARD
from emuinfer.machinery.compiler.normal import log_mass_between as log_mass_between  # FORWARD
