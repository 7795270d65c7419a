"""Priors: from what experts say to a distribution over all the parameters."""
