import pytest

import pcanen
from tests.cycle.constraints.states import analyse, observe, smooth, state

MEMBERS = [state(h=5 + smooth(seed, 3), eta=smooth(seed)) for seed in range(3)]
ROWS = observe(MEMBERS[0].eta, 0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"constraints": {"sum": []}}, "layout .*constraints has no key 'sum'; did you mean sums"),
        ({"constraints": {"bounds": {"h": 0}}}, r"constraints.bounds.h must be \[low,high\]"),
        ({"constraints": {"sums": [{"total": "eta"}]}}, "needs `of`"),
        ({"constraints": {"sums": [{"of": "eta"}]}}, "eta cannot be summed"),
        ({"constraints": {"contents": {"eta": "h"}}}, "h has not the shape of eta"),
        ({"constraints": {"codes": [False]}}, "in quotes"),
        ({"constraints": {"codes": ["hh"]}}, "constraints name 'hh', which .* does not have"),
        ({"constraints": {"seawater": {"equation_of_state": {"cabbeling": 1}}}}, "needs thermal_expansion"),
        ({"transform": "log"}, r"as in \{chl:log\}"),
        ({"transform": {"chl": "log"}}, "transform names 'chl'"),
        ({"transform": {"h": "sqrt"}}, "must be one of log"),
        ({"transform": {"eta": "log"}}, "eta is often negative"),
    ],
)
def test_a_faulty_statement_is_refused_in_one_line(settings, message):
    with pytest.raises(pcanen.PcanenError, match=message) as refusal:
        analyse(MEMBERS, ROWS, **settings)
    assert "\n" not in str(refusal.value)


def test_a_statement_of_a_variable_that_is_not_analysed_is_passed_over():
    assert analyse(MEMBERS, ROWS, None, {"sums": {"of": "h"}}, variables=["eta"]).summary["constraints"] == []
