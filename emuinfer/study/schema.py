from emuinfer.study.keys.schema import names_in as names_in  # FORWARD
