"""From a study file, and the files that it names, to checked `Inputs`.

Start at `loading.py`, which calls the other modules in turn.
"""
