"""Judging results: convergence, criteria, residuals, comparisons and sensitivity."""
