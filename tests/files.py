"""Writing the same test file many times."""


def fresh(path):
    """Return the path with no file at it. Writing over an old file can wait for the disk, and a new one does not."""
    path.unlink(missing_ok=True)
    return path
