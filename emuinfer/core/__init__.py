"""What every layer shares: errors, findings, limits, array types and progress."""
