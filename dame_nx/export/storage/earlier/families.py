"""What families were called in the time of format versions 1 and 2."""

RENAMED = {"count": "poisson"}  # {the name then: the name now}


def name_now(name: str) -> str:
    """The family that a file of that time means by a name."""
    return RENAMED.get(name, name)


def name_then(name: str) -> str:
    """The inverse of `name_now`."""
    return next((old for old, new in RENAMED.items() if new == name), name)


def meant_then(stated: str) -> str:
    """The family that a call fitted at that time. One that states none was Gaussian."""
    return "gaussian" if stated == "auto" else name_now(stated)
