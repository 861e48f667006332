"""What the work runs on: files, workers, and the compiler with its cache."""
