class Error(RuntimeError):
    """A run has failed."""


class InputError(Error, ValueError):
    """A config, a file, an array or an argument cannot be used."""


class ModelWarning(UserWarning):
    """A result may not be what it seems, as when a forecast leaves its evidence."""
