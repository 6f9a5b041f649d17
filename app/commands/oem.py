"""`midcourse oem`."""


def command() -> None:
    raise NotImplementedError
