"""Families of deterioration process, behind the protocol in ``protocol``."""
