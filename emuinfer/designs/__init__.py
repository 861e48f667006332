"""Where in the parameter space to solve, the evaluator that makes the solves, and their store."""
