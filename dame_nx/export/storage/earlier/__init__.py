"""Readers of earlier format versions. Each gives the plain data that `schema.py` reads."""
