"""A person through a long recording: the whole `trend`, and the draws of one `window`."""
