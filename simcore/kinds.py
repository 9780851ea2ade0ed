"""The module of each kind of study, by the kind's name.

A scenario must know the kinds to check its `studies`, and may not import them. So `simcore.studies` fills this in.
"""

KINDS: dict[str, str] = {}
