"""What the wrappers warn of and raise, as classes that a filter or an `except` can name."""


class ModelMismatchWarning(UserWarning):
    """The environment moved otherwise than the shield's model says, so the promise is void."""


class UnsafeResetWarning(UserWarning):
    """An episode starts outside the safe region, where the shield promises nothing."""


class UnsafeResetError(ValueError):
    """An episode starts outside the safe region, and the wrapper was told not to go on."""
