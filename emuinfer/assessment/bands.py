from emuinfer.assessment.pointwise import fit_bands as fit_bands  # FORWARD
