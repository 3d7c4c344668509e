"""The errors that the commands show as one line, without a traceback."""


class RaylensError(Exception):
    """Something that the user can put right. The message names the cause."""


class InputError(RaylensError, ValueError):
    """A setting, an argument or a file is wrong."""


class PartError(InputError):
    """A user's own network has failed, or has returned something else than its stage needs."""


class DivergedError(RaylensError):
    """Training has blown up. Trying again would do the same."""
