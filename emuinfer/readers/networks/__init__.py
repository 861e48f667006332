"""The formats in which networks are published."""
