"""`midcourse nonlinearity`."""


def command() -> None:
    raise NotImplementedError
