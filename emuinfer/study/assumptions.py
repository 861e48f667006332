from emuinfer.study.interpretation.assumptions import held_fixed as held_fixed  # FORWARD
