"""Private: everything computed from the draws."""
