"""`midcourse examples`."""

import tomllib

from midcourse.commands import common
from midcourse.examples import example_paths


def command(as_json: common.JsonOption = False) -> None:
    """List the examples that ship with midcourse."""
    described = {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in example_paths().items()}
    if as_json:
        common.print_json({"examples": [{"name": name, "description": text} for name, text in described.items()]})
        return
    table = common.new_table("Example", "What it shows", left=2)
    for row in described.items():
        table.add_row(*row)
    common.show_table(table)
    print("\nRun one with: midcourse run EXAMPLE. Copy one with: midcourse new NAME --from EXAMPLE.")
