"""From text to a typed tree: preprocessing, parsing and checking."""
