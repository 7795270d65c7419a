"""What the package raises and warns."""


class InputError(ValueError):
    """Records, a model or an argument cannot be used. The message gives the place and a remedy."""


class FitWarning(UserWarning):
    """A fit was made, but its results are not to be trusted."""
