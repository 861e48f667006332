from emuinfer.study.modelling.simulator import StudySimulator as StudySimulator  # FORWARD
