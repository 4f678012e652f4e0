"""The two kinds of failure that users are told about without a traceback."""


class InputError(ValueError):
    """A study, data file, store or argument cannot be used as given. Nothing was changed."""


class RunError(RuntimeError):
    """Work could not be finished or trusted. Finished results are kept."""
