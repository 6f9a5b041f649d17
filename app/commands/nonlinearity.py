"""`midcourse nonlinearity`."""

from midcourse.commands import common


def command(scenario: common.ScenarioArgument, as_json: common.JsonOption = False) -> None:
    """Measure how nonlinear the motion is along the reference."""
    from midcourse.api.analysis import nonlinearity
    from midcourse.api.loading import load
    from midcourse.api.results import plain

    loaded = load(scenario)
    with common.progress_bar() as progress:
        progress("Measuring", None)
        result = nonlinearity(loaded)
    if as_json:
        common.print_json(plain(result))
    else:
        subject = "the flow from the start" if result.of == "flow" else "the dynamics"
        print(f"{result.scenario}: nonlinearity of {subject}, at a radius of {result.radius:.4g} in model units")
        table = common.new_table("Time", "Degree", "Term", *result.states)
        for point in result.points:
            for degree, (term, direction) in enumerate(zip(point.terms, point.directions, strict=True), start=3):
                time = loaded.model.layout.when(point.time) if degree == 3 else ""
                table.add_row(time, str(degree), f"{term:.4g}", *(f"{part:z.4f}" if term else "" for part in direction))
        common.show_table(table)
        print("\nA term above 1 outweighs the linear one, for a deviation along the direction beside it.")
    common.warn(result.warnings)
