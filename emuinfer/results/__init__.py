"""What inference returns: how a result is put together, judged, written and read back."""
