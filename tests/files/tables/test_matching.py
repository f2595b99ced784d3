"""Names that could be more than one quantity are refused, with the type that settles them."""

import pandas as pd
import pytest

from pcanen import PcanenError

from ..observing import HERE, field, forecast, points, read, suggested_type

pytestmark = pytest.mark.filterwarnings("error::pcanen.support.errors.PcanenWarning")


def test_a_temperature_is_not_picked_for_the_air_or_the_sea():
    coupled, rows = forecast(t2m=field(288, "K"), sst=field(290, "K")), pd.DataFrame(HERE | {"temperature": 289.0})
    with pytest.raises(PcanenError, match="temperature could be t2m or sst") as refusal:
        read(coupled, rows, error_sd=1)
    assert set(read(coupled, suggested_type(refusal.value, files=rows), error_sd=1).variable) == {"t2m"}


def test_a_ships_air_temperature_is_not_taken_beside_its_sst():
    found = read(forecast(tos=field(15, "degC")), pd.DataFrame(HERE | {"temp": 9.0, "sst": 15.0}), error_sd=1)
    assert found.values.tolist() == [15] * 3


def test_two_columns_for_one_variable_are_not_chosen_between():
    heights = {f"adt_{geoid}": ([0.1] * 3, {"standard_name": f"absolute_dynamic_topography_{geoid}"}) for geoid in "ab"}
    model, rows = forecast(zos=field(0, "m")), points(**heights)
    with pytest.raises(PcanenError, match=r"zos twice, as \['adt_a', 'adt_b'\]") as refusal:
        read(model, rows, error_sd=1)
    assert read(model, suggested_type(refusal.value, files=rows), error_sd=1).flags == ["used"] * 3


def test_a_long_tables_labels_may_be_usual_names():
    model = forecast(thetao=field(15, "degC", layered=True), so=field(35, "1e-3", layered=True))
    rows = pd.DataFrame(HERE | {"depth": 200, "variable": ["TEMP", "PSAL", "DOX1"], "value": [10, 35, 200.0]})
    found = read(model, rows.assign(value_qc=1), error_sd=1)
    assert (found.variable[:2].tolist(), found.flags) == (["thetao", "so"], ["used", "used", "unknown_variable"])
    assert found.values[0] == pytest.approx(10 - 200 * 1.17e-4, abs=1e-3)  # in-situ, made potential


def test_an_unclear_label_is_refused():
    coupled = forecast(t2m=field(288, "K"), sst=field(290, "K"))
    rows = pd.DataFrame(HERE | {"variable": ["TEMP", "sst", "sst"], "value": 289.0})
    with pytest.raises(PcanenError, match="TEMP could be") as refusal:
        read(coupled, rows, error_sd=1)
    assert read(coupled, suggested_type(refusal.value, files=rows), error_sd=1).variable.tolist() == [
        "t2m",
        "sst",
        "sst",
    ]
