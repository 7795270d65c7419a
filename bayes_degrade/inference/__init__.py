"""From a model and records to a Fit, and from a Fit to a file."""
