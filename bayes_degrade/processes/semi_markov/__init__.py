"""Semi-Markov processes, whose rates change with the time in the state."""
