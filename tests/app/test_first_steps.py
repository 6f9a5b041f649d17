"""What a new user meets first: the brief result, the list of examples, the schema and a notebook's table."""

import json
import re
import tomllib

import jsonschema
import pytest
from assurance import still
from command_line import midcourse_command

import midcourse
from midcourse.examples import FIRST, JOBS, example_paths

REQUIRED = {"requirements.x_end": {"within": 4, "probability": 0.9}}


def test_a_run_leads_with_its_verdict_in_physical_units_and_keeps_the_rest_for_an_option():
    brief, whole = (midcourse_command("run", FIRST, "--trials", 500, *more) for more in ([], ["--all"]))
    lines = [line for line in brief.stdout.splitlines() if line.strip(" ─")]
    assert (lines[2], brief.stderr) == ("Requirements: met.", "")
    assert len(lines) < 20 and not re.search(r"\de-\d|Squared|model units", brief.stdout)
    assert all(each in whole.stdout for each in ("Squared miss", "NEES", "Burns of filtered", "On the same trials"))


def test_every_example_is_listed_under_one_job():
    assert sorted(name for names in JOBS.values() for name in names) == sorted(example_paths())
    assert re.findall(r"^\* ([a-z-]+) ", midcourse_command("examples").stdout, re.MULTILINE) == [
        names[0] for names in JOBS.values()
    ]


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    path = tmp_path_factory.mktemp("schema") / "schema.json"
    midcourse_command("schema", "--out", path)
    schema = json.loads(path.read_text())
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def tables_of(name):
    return tomllib.loads(example_paths()[name].read_text(encoding="utf-8"))


def test_the_schema_takes_every_example_and_has_every_section(editor):
    assert {name: each.message for name in example_paths() for each in editor.iter_errors(tables_of(name))} == {}
    with pytest.raises(midcourse.InputError) as refusal:
        midcourse.load(FIRST, {"zzz": {}})
    assert sorted(editor.schema["properties"]) == re.findall(r"\w+", str(refusal.value).partition("from:")[2])


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("law.filtered.control_wieght", 1),
        ("law.filtered.iterations", 3),  # another law's key
        ("law.filtered.filter", "unscented"),
        ("law.filtered.gate_patience", 0),
        ("model.type", "cr4bp"),
        ("errors.navigation.positon", "1 km"),
        ("requirements.delta_v.probability", [0.9]),
        ("schedul", {}),
    ],
)
def test_the_schema_refuses_a_mistake_that_load_refuses(editor, path, value):
    table = tables = tables_of(FIRST)
    *parents, key = path.split(".")
    for parent in parents:
        table = table[parent]
    table[key] = value
    assert not editor.is_valid(tables)
    with pytest.raises(midcourse.InputError, match=key):
        midcourse.load(tables)


def test_a_notebook_shows_a_result_as_tables_and_a_users_text_as_text():
    result = midcourse.run(still(REQUIRED | {"description": "<script>"}), trials=100)
    shown = result._repr_html_()
    assert "Requirements: met." in shown and "&lt;script&gt;" in shown and "<script>" not in shown
    assert f">{result.laws['law'].trials.position_miss.p99:.3g}</td>" in shown


def test_a_notebook_shows_a_sweep_with_a_row_for_each_point():
    shown = midcourse.sweep(still(), {"simulation.seed": [1, 2, 3]}, trials=20)._repr_html_()
    assert shown.count("<tr>") == 1 + 3


def test_a_probability_that_looks_like_a_rate_of_violation_is_warned_of():
    (warning,) = midcourse.design(still({"requirements.x_end": {"within": 4, "probability": 1e-6}})).warnings
    assert "write 0.999999." in warning
