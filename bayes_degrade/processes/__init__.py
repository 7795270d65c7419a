"""Families of deterioration process, one file each, behind the protocol in ``protocol``."""
