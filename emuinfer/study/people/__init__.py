"""A person: what is usual at each age, the ready anatomies, and the model `person` on them."""
