"""The keys of a study file: their schema, their units, and the bindings that they make."""
