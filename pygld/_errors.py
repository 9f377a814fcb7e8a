"""What pygld raises and warns of."""


class InputError(ValueError):
    """A file, argument or installation cannot be used. The message names the cause and the cure."""


class PygldWarning(UserWarning):
    """The work goes on, but the user should know."""
