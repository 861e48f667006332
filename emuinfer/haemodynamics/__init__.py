"""The 1D model of blood flow in a tree of elastic vessels. Units are CGS throughout."""
