"""The error that this package raises for any input that it cannot use."""


class OrbitError(ValueError):
    """A file, time or site cannot be used. The message names the file and line, where there is one, and the cause.

    >>> from orbits import Site
    >>> try:
    ...     Site(91, 0)
    ... except OrbitError as error:
    ...     print(error)
    latitude 91 is not between -90 and 90 degrees
    """
