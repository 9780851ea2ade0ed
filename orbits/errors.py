"""The one failure of this package."""


class OrbitError(ValueError):
    """A file, time or site cannot be used. The message names the file and line, where there is one, and the cause."""
