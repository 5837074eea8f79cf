"""Private: the border between NetworkX graphs or tables and arrays."""
