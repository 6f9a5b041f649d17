"""`midcourse pil`."""


def command() -> None:
    raise NotImplementedError
