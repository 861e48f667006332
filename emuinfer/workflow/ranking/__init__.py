"""The job `suggest`: which measurement would teach most."""
