"""`midcourse examples`."""

import tomllib

from midcourse.commands import common
from midcourse.examples import FIRST, JOBS, example_paths


def command(as_json: common.JsonOption = False) -> None:
    """List the examples that ship with midcourse, by job."""
    described = {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in example_paths().items()}
    if as_json:
        jobs = {name: job for job, names in JOBS.items() for name in names}
        listed = [{"name": name, "description": text, "job": jobs[name]} for name, text in described.items()]
        common.print_json({"examples": listed})
        return
    for job, names in JOBS.items():
        table = common.new_table("", job, left=2)
        table.columns[0].min_width = max(map(len, described)) + 2
        for name in names:
            table.add_row(f"{'*' if name == names[0] else ' '} {name}", described[name])
        common.show_table(table)
    print(f"\n* Start with this one for that job. For a first look: midcourse run {FIRST}")
    print("Copy one to edit with: midcourse new NAME --from EXAMPLE")
