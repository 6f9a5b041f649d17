"""`midcourse replay`."""


def command() -> None:
    raise NotImplementedError
