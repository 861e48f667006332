from emuinfer.study.keys.study_file import read_study_file as read_study_file  # FORWARD
