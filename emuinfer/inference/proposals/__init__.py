"""Moves on the emulated posterior, compiled, and the pilot runs that tune them."""
