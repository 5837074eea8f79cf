"""Which pairs, nodes or times the fit finds unusual."""
