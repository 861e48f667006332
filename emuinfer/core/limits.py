"""Sizes beyond which input is refused at once. All lie far above real use."""

MAX_FILE_BYTES = 200 * 2**20
MAX_STUDY_BYTES = 2**20
MAX_TABLE_ROWS = 2_000_000
MAX_TABLE_CELLS = 20_000_000
MAX_BEAT_SAMPLES = 65_536
MAX_OUTPUTS = 2 * MAX_BEAT_SAMPLES  # of a simulator, over all its signals
MAX_VESSELS = 20_000
MAX_CENTRELINE_POINTS = 2_000_000
MAX_BEATS = 60
MAX_NODE_STEPS_PER_BEAT = 200_000_000
MAX_DESIGN_RUNS = 100_000
MAX_SOBOL_SAMPLES = 2**17
MAX_TRAINING_POINTS = 4_000
WIDTH = 8  # numbers in one of the kernels' vectors
