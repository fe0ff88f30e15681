"""From IR to C, for one particle at a time or for a vector of them."""
