"""The unit of pressure that tables, physics and reports share."""

MMHG = 1333.22  # dyn/cm²
