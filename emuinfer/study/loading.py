from emuinfer.study.reading.loading import read_study_network as read_study_network  # FORWARD
