"""`midcourse export`."""


def command() -> None:
    raise NotImplementedError
