"""Waveforms and networks from files as people really save them."""
