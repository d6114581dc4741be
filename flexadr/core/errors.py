"""The errors that reach a user. Each message names the cause and, where there is one, the cure."""


class FlexadrError(Exception):
    """Base of every error that flexadr raises on purpose."""


class InputError(FlexadrError, ValueError):
    """A file, argument or request is wrong. Commands exit with status 2."""


class RefusedError(FlexadrError):
    """A server refused the request or could not be reached. Commands exit with status 1."""
