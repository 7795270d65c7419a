"""Covariates and groups: from a formula and the records' columns to each asset's effects."""
