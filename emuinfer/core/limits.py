"""Sizes beyond which input is refused at once, before it can exhaust the memory or the time.

They are judgements, and all lie far above real use.
"""

# Files and tables.
MAX_FILE_BYTES = 200 * 2**20
MAX_STUDY_BYTES = 2**20
MAX_TABLE_ROWS = 4_000_000  # over an hour at 1 kHz
MAX_TABLE_CELLS = 20_000_000

# Signals.
MAX_BEAT_SAMPLES = 65_536
MAX_OUTPUTS = 2 * MAX_BEAT_SAMPLES  # of a simulator, over all its signals

# Networks, and the work of one solve.
MAX_VESSELS = 20_000
MAX_CENTRELINE_POINTS = 2_000_000
MAX_BEATS = 60
MAX_NODE_STEPS_PER_BEAT = 200_000_000  # grid nodes times time steps

# Designs and emulators.
MAX_DESIGN_RUNS = 100_000
MAX_SOBOL_SAMPLES = 2**17
MAX_TRAINING_POINTS = 4_000  # the cost of a Gaussian process grows as the cube of this number

# This one limits no input. It is the count of numbers in one SIMD vector of the compiled kernels.
VECTOR_WIDTH = 8
MAX_SUBJECTS = 100_000  # rows in a table of subjects
