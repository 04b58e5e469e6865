"""Noticing that a subclass has changed what an inherited shortcut was written for."""


def is_outdated(cls: type, shortcut: str, *sources: str) -> bool:
    """Whether `cls` gets one of the attributes `sources` from further down than `shortcut`."""
    owner = next(base for base in cls.__mro__ if shortcut in vars(base))
    inherited = {name: getattr(owner, name, None) for name in sources}
    return any(
        getattr(cls, name) is not value and not getattr(value, "__isabstractmethod__", False)
        for name, value in inherited.items()
    )
