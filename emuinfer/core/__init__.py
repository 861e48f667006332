"""What every layer shares: parameters, simulators, errors, files and workers."""
