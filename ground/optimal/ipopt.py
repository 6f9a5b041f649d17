"""What every call to Ipopt shares: its options, and Ctrl-C."""

import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import FrameType


def solver_options(own: Mapping[str, object]) -> dict[str, object]:
    """CasADi's options for a silent Ipopt that leaves the scaling to its caller, with the caller's own for Ipopt."""
    ipopt = {
        "print_level": 0,
        "sb": "yes",
        "nlp_scaling_method": "none",
        "option_file_name": "",  # or Ipopt would obey an ipopt.opt in the working folder
    }
    quiet = {"print_time": False, "show_eval_warnings": False}
    return {**quiet, "calc_lam_p": False, "no_nlp_grad": True, "ipopt": {**ipopt, **own}}


@contextmanager
def passing_interrupts() -> Iterator[None]:
    """Raise what the handler of Ctrl-C raised inside the block. CasADi turns that into a solve that merely failed."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    raised: list[BaseException] = []

    def noting(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, noting)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None
