"""Remaining life from inspection records, with Bayesian multi-state models.

The public names are listed in ``__init__.pyi``. Each is imported when it is first used, so that
importing the package is quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
