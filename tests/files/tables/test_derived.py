"""Values that are worked out from columns, equivalents that are worked out from fields, and what a file says."""

import numpy as np
import pandas as pd
import pytest

import pcanen
from pcanen import PcanenError
from pcanen.support.formulas import Formula
from tests.files.observing import HERE, field, forecast, library, plane, points, read, suggested_type

SST = forecast(sst=field(15, "degC"))
WINDS = forecast(u10=field(3, "m s-1", "eastward_wind"), v10=field(4, "m s-1", "northward_wind"))
ICE = forecast(hi=field(1, "m", long_name="grid cell mean ice thickness"), aice=field(0.5, "1"))
AT_ROWS = plane(**HERE)


def table(**columns):
    return pd.DataFrame(HERE | columns)


def test_a_formula_is_numpys_arithmetic():
    a, b = np.array([1.0, 2.0]), np.array([3.0, 0.0])
    formula = Formula("-a ** 2 / 'b (m)' + hypot(a, 2) * log10(100)")
    np.testing.assert_allclose(formula({"a": a, "b (m)": b}), [-1 / 3 + 2 * 5**0.5, np.nan])
    assert np.isnan(Formula("a + 9 ** 9 ** 9 ** 9")({"a": a})).all()


@pytest.mark.parametrize(
    "text",
    ["open('made', 'w')", "a.real", "a[0]", "(lambda: a)()", "sqrt(a, a)", "a +", "2", "a if a else a", "a+" * 200],
)
def test_nothing_but_arithmetic_is_accepted(text):
    with pytest.raises(PcanenError, match=r"type mine.*formula"):
        read(SST, {"mine": {"files": table(a=1.0), "derive": {"value": text}}})


@pytest.mark.parametrize("kind", ["csv", "nc"])
def test_a_sum_of_columns_keeps_their_units_and_flags(tmp_path, kind):
    path, cells = tmp_path / f"o.{kind}", {"NO3": [1.0, 2, 3], "NO2": [0.5, 999, 0.25]}
    if kind == "csv":
        table(**{f"{name} (mol m-3)": own for name, own in cells.items()}, NO2_qc=[1, 1, 4]).to_csv(path, index=False)
    else:
        points(**{name: (own, {"units": "mol m-3"}) for name, own in cells.items()}, NO2_qc=[1, 1, 4]).to_netcdf(path)
    keys = {"files": path, "derive": {"n": "NO3 + NO2", "spread": "n / 10"}, "value": "n", "error": "spread"}
    state = forecast(nox=field(1000, "mmol m-3"))
    found = read(state, {"bottles": keys})
    assert (found.values[0], found.errors[0]) == pytest.approx((1500, 150))
    assert found.flags == ["used", "missing", "bad_qc"]
    with pytest.raises(PcanenError, match="units of n do not follow"):
        read(state, {"bottles": keys | {"derive": keys["derive"] | {"n": "NO3 * 14"}}})


@pytest.mark.parametrize(
    ("given", "sign"),
    [
        (table(**{"wind_speed (cm/s)": 200.0, "wind_direction": [90, 180, 999]}), -1),
        (table(wind_speed=2.0, wind_to_direction=[90, 180, 999]), 1),
        (points(wspd=[2.0] * 3, wind_dir=([90, 180, 999], {"comment": "oceanographic convention"})), 1),
    ],
)
def test_speed_and_direction_observe_the_components(given, sign):
    found = read(WINDS, given, error_sd=0.1)
    assert found.variable.tolist() == ["u10", "v10"] * 3
    np.testing.assert_allclose(found.values, sign * np.array([2, 0, 0, -2, np.nan, np.nan]), atol=1e-9)


def test_a_direction_error_lies_across_the_wind_and_a_wind_is_no_current():
    given = table(wind_speed=10.0, wind_speed_error=0.5, wind_direction=90, wind_direction_error=np.degrees(0.2))
    np.testing.assert_allclose(read(WINDS, given).errors[:2], [0.5, 2])
    sea = forecast(sst=field(15), u=field(), v=field())
    assert set(read(sea, given.assign(sst=15.0), error_sd=1).variable) == {"sst"}


def test_a_direction_is_turned_to_the_models_sense():
    state = forecast(mwd=field(200, "degree", "sea_surface_wave_from_direction"))
    given = points(dir=([20, 300, 990], {"standard_name": "sea_surface_wave_to_direction", "units": "degree"}))
    np.testing.assert_allclose(read(state, given, error_sd=5).values, [200, 120, np.nan])


def test_a_formula_of_fields_is_each_rows_equivalent():
    types = {"speed": {"files": table(value=6.0), "formula": "hypot(u10, v10)"}, "plain": {"files": table(v10=4.0)}}
    found = read(WINDS, types, error_sd=0.1)
    np.testing.assert_allclose(found.background, [*np.hypot(3 + AT_ROWS, 4 + AT_ROWS), *4 + AT_ROWS])
    with pytest.raises(PcanenError, match="observes 'w10', which is not analysed"):
        read(WINDS, {"speed": types["speed"] | {"formula": "hypot(u10, w10)"}}, error_sd=0.1)


def test_a_linear_formula_gives_the_analysis_of_the_same_sum():
    def analyse(**keys):
        types = {"total": {"files": table(value=7.5, error_sd=0.1), **keys}}
        settings = {"radius": np.inf, "spread": 1.0, "outlier_threshold": None, "merge": False}
        return pcanen.analyze(WINDS, types, library(WINDS), "enoi", **settings).increment.u10

    expected = analyse(sum_over=["u10", "v10"])
    assert expected.max() > 0.05
    np.testing.assert_allclose(analyse(formula="u10 + v10"), expected, atol=1e-4)


def test_floes_are_compared_with_the_volume_over_the_concentration():
    floes = points(sit=([200.0] * 3, {"units": "cm", "standard_name": "sea_ice_thickness"}))
    types = {"altimeter": {"files": floes, "value": "sit", "observes": "hi", "error_sd": 0.1}}
    found = read(ICE, types)
    np.testing.assert_allclose([found.values, found.background], [[2] * 3, (1 + AT_ROWS) / (0.5 + AT_ROWS)])
    with pytest.raises(PcanenError, match="thickness of floes"):
        read(ICE, types, variables=["hi"])


def test_an_amount_in_a_kilogram_is_converted_only_in_the_sea():
    given = table(value=200.0, error_sd=2.0, units="micromole/kg")
    found = read(forecast(o2=field(200, "mmol m-3", "mole_concentration_of_oxygen_in_sea_water")), given)
    assert (found.values[0], found.errors[0]) == pytest.approx((205.2, 2.052))
    with pytest.raises(PcanenError, match="measure different things"):
        read(forecast(o3=field(200, "mmol m-3")), given)


def test_markers_are_missing_but_a_pressure_of_999_is_not(tmp_path):
    table(sst=["MM", "15", "void"], other="x").to_csv(tmp_path / "o.csv", index=False)
    found = read(SST, {"buoys": {"files": tmp_path / "o.csv", "missing": ["void"]}}, error_sd=1)
    assert found.flags == read(SST, table(sst=[999, 15, 9999.9]), error_sd=1).flags == ["missing", "used", "missing"]
    assert read(forecast(slp=field(1000)), table(slp=[999, 1010, 9999]), error_sd=1).flags[::2] == ["used", "missing"]


def test_an_error_that_is_a_ratio_is_scaled_or_passed_over():
    def given(**attributes):
        return points(sst=([20.0] * 3, {"units": "degC"}), sst_err=([5.0] * 3, attributes))

    waves = forecast(swh=field(2, "m"))
    assert read(waves, table(**{"swh (cm)": 200.0, "swh_error (%)": 5.0})).errors[0] == pytest.approx(0.1)
    assert read(SST, table(sst=20.0, sst_rel_error=0.1)).errors[0] == pytest.approx(2)
    assert read(SST, given(units="1"), error_sd=0.3).errors[0] == pytest.approx(0.3)
    with pytest.raises(PcanenError, match="sst_err, in 1, is no error of sst"):
        read(SST, given(units="1"))


def test_a_correction_that_the_file_leaves_to_the_user_is_applied_or_refused():
    advice = {"units": "cm", "comment": "This should be added to height."}
    given = points(height=([1.0] * 3, {"units": "m"}), tide_correction=([10, 20, np.nan], advice))
    state, keys = forecast(zos=field(1, "m")), {"files": given, "value": "height", "height": False, "error_sd": 0.1}
    with pytest.raises(PcanenError, match=r"add \{add: \{height: tide_correction"):
        read(state, {"gauges": keys})
    np.testing.assert_allclose(read(state, {"gauges": keys | {"add": "tide_correction"}}).values, [1.1, 1.2, np.nan])
    np.testing.assert_allclose(read(state, {"gauges": keys | {"add": False}}).values, 1)
    swot = read(state, points(ssha_karin_2=[0.1] * 3, height_cor_xover=[0.2] * 3), error_sd=0.1)
    assert swot.values[0] == pytest.approx(0.3)


def test_an_anomaly_under_any_name_gets_a_mean_or_is_refused():
    def given(long_name):
        return {"mine": {"files": points(a=([0.1] * 3, {"long_name": long_name})), "value": "a", "error_sd": 0.1}}

    assert read(forecast(zos=field()), given("Sea surface height anomaly")).types["mine"].anomaly_from == "library"
    with pytest.raises(PcanenError, match="a is an anomaly, and sst is not"):
        read(SST, given("Temperature anomaly"))
    assert not read(forecast(sst=field(long_name="SST anomaly")), given("Temperature anomaly")).types


@pytest.mark.parametrize(
    "flag",
    [
        {"profile_qc": [1, 4, 1]},
        {"PROFILE_SST_QC": ["A", "F", "B"]},
        {"sst_profile_flag": ["good", "bad", "good"]},
        {"sst_WODprofileflag": [0, 1, 0]},
    ],
)
def test_a_flag_of_a_whole_profile_counts(flag):
    assert read(SST, table(sst=15.0, profile_psal_qc=4, **flag), error_sd=1).flags == ["used", "bad_qc", "used"]


@pytest.mark.parametrize("codes", [[0, 1, 1], [0, 0, 1]])
def test_a_flag_that_could_read_either_way_is_refused_with_its_type(codes):
    given = table(sst=15.0, qc=codes)
    with pytest.raises(PcanenError, match=r"qc \(0, 1\) could mean either") as refusal:
        read(SST, given, error_sd=1)
    found = read(SST, suggested_type(refusal.value, files=given, qc={"qc": [0]}), error_sd=1)
    assert found.flags == [("used", "bad_qc")[code] for code in codes]


def test_long_names_stay_distinct_and_take_little_room():
    names = read(SST, table(sst=15.0, platform=["a", "b" * 10**5, "b" * 10**5 + "c"]), error_sd=1).platform
    assert len(set(names)) == 3
    assert names.nbytes < 2000
