"""`Result.report`: one HTML file about a fit, for someone who does not have it."""
