"""`midcourse sweep`."""


def command() -> None:
    raise NotImplementedError
