"""The stages of inference in their order, each a function from one frozen value to the next."""
