"""From a file's columns to one beat of a measured signal."""
