"""What was measured or could be measured, and how a solved beat predicts it."""
