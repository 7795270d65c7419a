"""Markov processes whose rates change with the age of the asset."""
