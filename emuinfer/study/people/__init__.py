"""A person: ready anatomies, what is usual at each age, and the model that is built from them."""
