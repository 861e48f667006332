"""Moves on the emulated posterior, the pilots that tune them, and the tempered population."""
