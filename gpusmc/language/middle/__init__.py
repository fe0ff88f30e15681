"""From a typed tree to IR, and the passes over it."""
