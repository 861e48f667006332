"""Text files, workbooks and array files, as cells and as labelled columns."""
