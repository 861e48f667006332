"""What the work runs on: files, threads, processes and clusters, and the compiler."""
