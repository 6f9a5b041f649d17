"""`midcourse new`."""

import json
import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from midcourse.c_kernels.errors import InputError
from midcourse.c_kernels.files import write_atomically
from midcourse.commands import common
from midcourse.examples import example_paths


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The new file; .toml is added if it is missing.")],
    example: Annotated[str, typer.Option("--from", metavar="EXAMPLE", help="The example to copy.")] = "nrho",
    as_json: common.JsonOption = False,
) -> None:
    """Copy an example, to edit into a scenario of your own."""
    examples, path = example_paths(), Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    if example.lower() not in examples:
        raise InputError(f"There is no example {example}. Choose from: {', '.join(examples)}.")
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is. Choose another name.")
    common.check_writable(path)
    text = examples[example.lower()].read_text("utf-8")
    line = f"name = {json.dumps(path.stem, ensure_ascii=False)}"
    write_atomically(path, re.sub(r"^name = .*$", lambda _: line, text, count=1, flags=re.MULTILINE))
    if as_json:
        common.print_json({"path": str(path), "from": example.lower()})
    else:
        print(f"Wrote {path}. Edit it, and then: midcourse run {shlex.quote(str(path))}")
