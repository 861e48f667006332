"""Chains, the samplers that advance them, and their checkpoints."""
