"""The error for a user's mistake."""


class InputError(ValueError):
    """Data or arguments that cannot be used. The message names the cause and, where there is one, the fix."""
