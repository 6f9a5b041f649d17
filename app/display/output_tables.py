"""The outputs and the burns of a result, as tables of text."""

from collections.abc import Iterator

from midcourse.api.results import LawResult, Result
from midcourse.display.numbers import PLAIN, Unit, output_label, unit_for
from midcourse.display.text_tables import Row, TextTable
from midcourse.ground.scenario.scenario import Scenario
from midcourse.sim.statistics.summary import BurnStatistics, Spread, result_key


def output_table(result: Result, scenario: Scenario) -> TextTable:
    """Each output under each law: the linear prediction and, after a run, the trials."""
    rows = [row for name in scenario.outputs for row in _output_rows(name, result, scenario)]
    flown = ("Mean", "Sigma", "1 %", "99 %") if result.seed is not None else ()
    return TextTable(("Output", "Law", "Reference", "Linear\nmean", "Linear\nsigma", *flown), rows, left=2)


def _output_rows(name: str, result: Result, scenario: Scenario) -> Iterator[Row]:
    assert result.reference.outputs is not None
    planned = result.reference.outputs[name]
    for index, (law_name, law) in enumerate(result.laws.items()):
        linear = (law.linear and law.linear.outputs and law.linear.outputs.get(name)) or None
        flown = law.trials.outputs[name] if law.trials and law.trials.outputs else None
        sigma = flown.sigma if flown else linear.sigma if linear else 0.0
        cells = (
            [PLAIN.show_beside(linear.mean, sigma), PLAIN.show_spread(linear.sigma, linear.mean)]
            if linear
            else ["", ""]
        )
        if flown:
            mean, low, high = (PLAIN.show_beside(each, sigma) for each in (flown.mean, flown.p01, flown.p99))
            cells += [mean, PLAIN.show_spread(flown.sigma, flown.mean), low, high]
        title, reference = ("", "") if index else (output_label(name, scenario), PLAIN.show_beside(planned, sigma))
        yield title, law_name, reference, *cells


def burn_table(name: str, law: LawResult, scenario: Scenario, most_rows: int | None = None) -> TextTable:
    """One law's burns. Of more than `most_rows`, the middle ones are left out."""
    burns, layout = (law.trials and law.trials.burns) or (), scenario.model.layout
    key, factor = result_key("delta_v", layout)

    def spreads(burn: BurnStatistics) -> list[Spread]:
        return [getattr(burn, key), getattr(burn, key.replace("delta_v", "running_total"))]

    if not burns or not spreads(burns[-1])[1].max > 0:
        return TextTable((), [])
    assert law._plan is not None
    unit = unit_for(key, [min(spreads(burns[-1])[1].mean / len(burns), 1.0)])  # never km/s, which would hide a trim
    plain, rows = Unit(unit.size, ""), list[Row]()
    for number, (burn, planned) in enumerate(zip(burns, factor * law._plan.planned_sizes, strict=True), start=1):
        cells = [
            cell
            for each in spreads(burn)
            for cell in (
                plain.show_beside(each.mean, each.sigma),
                plain.show_spread(each.sigma, each.mean),
                plain.show_beside(each.p99, each.sigma),
            )
        ]
        rows.append((str(number), layout.when(burn.time), plain.show_beside(planned, 0.0) if planned else "", *cells))
    if most_rows is not None and len(rows) > most_rows:
        rows[most_rows // 2 : -(most_rows // 2)] = [("…",)]
    title = f"Burns of {name}" + f",\nin {unit.name}" * bool(unit.name)
    headings = "Time", "Planned", "Mean", "Sigma", "99 %", "Total,\nmean", "Total,\nsigma", "Total,\n99 %"
    return TextTable((title, *headings), rows, left=2)
