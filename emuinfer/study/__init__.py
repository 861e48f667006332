"""A study: the network, measurements and settings of one subject."""
