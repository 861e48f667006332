"""The unit of pressure that tables, physics and reports share."""

MMHG = 1333.22  # one mmHg in dyn/cm², which is the solver's unit
