"""Where to run the simulator, and the store of the runs made."""
