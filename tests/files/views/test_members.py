"""Files are members of one ensemble only if their fixed fields agree."""

import numpy as np
import pytest

from pcanen import PcanenError
from pcanen.files.inputs import open_inputs

from ..model_files import regular

GROUND = np.arange(120.0).reshape(10, 12)


def members(name, grounds, timed=False, **attributes):
    state = regular()
    dims = state.temp.dims if timed else state.temp.dims[1:]
    fields = [(dims, ground[None] if timed else ground, attributes) for ground in grounds]
    return [state.assign({"temp": state.temp + number, name: field}) for number, field in enumerate(fields)]


@pytest.mark.parametrize(
    ("name", "timed", "attributes"),
    [("phis", True, {}), ("z", True, {"standard_name": "surface_altitude"}), ("friction", False, {})],
)
def test_members_whose_fixed_fields_differ_are_refused_unless_that_is_stated(name, timed, attributes):
    moved = members(name, [GROUND, GROUND, GROUND[::-1]], timed, **attributes)
    with pytest.raises(PcanenError, match=f"differ in {name}, a fixed field"):
        open_inputs(moved)
    assert len(open_inputs(moved, layout={"perturbed": [name]}).states) == 3


def test_rounding_and_cells_that_dry_do_not_set_members_apart():
    assert len(open_inputs(members("orog", [GROUND / 7, np.float32(GROUND / 7)])).states) == 2
    assert len(open_inputs(members("wetdry_mask", [1.0 * (GROUND > 3), 1.0 * (GROUND > 9)], timed=True)).states) == 2
