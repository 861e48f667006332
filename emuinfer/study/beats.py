from emuinfer.study.reading.beats import UnreadBeats as UnreadBeats  # FORWARD
