"""The error and the warning for a user's mistake."""


class InputError(ValueError):
    """Data or arguments that cannot be used. The message names the cause and, where there is one, the fix."""


class InputWarning(UserWarning):
    """Data that can be used, but may not be what the user meant."""
