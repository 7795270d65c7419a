"""The description of a model, and its file."""
