import pytest
from hypothesis import find, given, settings
from linear_scenarios import drift

import midcourse
from midcourse.testing import Case, ClosedLoop

ERRORS = {"initial": [2, 2], "navigation": [0.01, 0.01]}
LOOP = {"errors": ERRORS, "schedule.navigation": [1], "faults.missed_burn": 0.01}


def test_a_case_flies_exactly_its_errors():
    loop = ClosedLoop(drift(LOOP))
    assert loop.fly(Case()).squared_miss == 0
    history = loop.fly(Case({("initial", 0, 1): 1.5, ("navigation", 0, 0): -2}))
    assert (history.position_miss, history.truth[0, 1]) == pytest.approx((0.02, 3))
    with pytest.raises(midcourse.InputError, match="process"):
        loop.fly(Case({("process", 0, 0): 1}))


def test_drawn_errors_stay_within_their_bound():
    loop = ClosedLoop(drift(LOOP))

    @given(loop.cases(sigmas=2, faults=0))
    def check(case):
        assert loop.fly(case).position_miss <= 0.02 * 2**0.5 + 1e-12

    check()


def test_a_failing_case_shrinks_to_its_cause():
    loop = ClosedLoop(drift(LOOP))
    case = find(loop.cases(), lambda case: loop.fly(case).position_miss > 1, settings=settings(max_examples=500))
    assert case.faults == {("missed_burn", 0, 0)}
    assert [source for source, _, _ in case.errors] == ["initial"]


def test_a_scenario_with_no_error_and_no_fault_has_only_the_empty_case():
    assert find(ClosedLoop(drift()).cases(), lambda _: True) == Case()
