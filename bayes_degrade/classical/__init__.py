"""Estimates by counting, which need no model."""
