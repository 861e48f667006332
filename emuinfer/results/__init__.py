"""What each kind of job finds, as a typed document. There is one module for each kind.

Nothing here solves, draws or touches a file. `storage` writes and reads these documents, `report`
presents them, and `workflow` makes them.
"""
