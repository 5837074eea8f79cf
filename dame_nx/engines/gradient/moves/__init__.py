"""The steps of a sweep that belong to this engine: one file for each, with its own tuning."""
