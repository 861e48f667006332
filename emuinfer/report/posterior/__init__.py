"""The words, the tables and the figures of an inference. `kinds.inference` puts them in order."""
