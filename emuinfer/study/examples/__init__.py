"""The synthetic studies that `emuinfer init` writes, with their recordings."""
