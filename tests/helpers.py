"""Independent answers in plain NumPy, and small made-up data."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

TINY = {"encoder_width": 8, "decoder_width": 8, "encoder_sizes": [3, 1], "decoder_sizes": [3, 1], "batch": 8}
TINY |= {"steps": 150, "checkpoints": 3, "learning_rate": 2e-2}
SMALL = ("model.K=9", "model.J=16", "cycles=10", "trials=2", "spin_up=2")
ESRF = ("method=esrf", "method.members=8", "method.radius=4", *SMALL)


def tendency(x, K, J, h, F):
    """The paper's equation, with T by FFT."""
    X = np.fft.irfft(np.fft.rfft(x)[: K // 2 + 1], K) / J
    large = -np.roll(X, 1) * (np.roll(X, 2) - np.roll(X, -1))
    small = -np.roll(x, -1) * (np.roll(x, -2) - np.roll(x, 1))
    return h * small + J * np.fft.irfft(np.fft.rfft(large), K * J) - x + F


def serial_update(mean, anomalies, operator, values, variance, tapers):
    """Whitaker and Hamill's update on flat states, with a dense row of H and of the taper for each observation."""
    mean, anomalies = mean.copy(), anomalies.copy()
    for row, value, error, taper in zip(operator, values, np.broadcast_to(variance, len(values)), tapers, strict=True):
        seen = anomalies @ row
        total = seen @ seen / (len(seen) - 1) + error
        gain = taper * (seen @ anomalies) / (len(seen) - 1) / total
        mean += gain * (value - row @ mean)
        anomalies -= np.outer(seen, gain) / (1 + np.sqrt(error / total))
    return mean, anomalies


def centred(rng, members, *shape):
    draws = rng.standard_normal((members, *shape))
    return draws - draws.mean(axis=0)


def sea(months=49):
    """Monthly temperature on two levels and height, round the globe, with an island and a seasonal cycle."""
    rng = np.random.default_rng(2)
    lat, lon = np.linspace(-40, 40, 9), np.arange(0, 360, 20.0)
    waves = 5 * gaussian_filter(rng.standard_normal((months, 9, 18)), (0, 1.5, 1.5), mode="wrap")
    cycle = 3 * np.sin(2 * np.pi * np.arange(months) / 12)[:, None, None] * lat[:, None] / 40
    temperature = np.stack([20 + waves + cycle, 10 + waves / 2], axis=1)
    height = waves / 100
    temperature[:, :, 3:6, 4:7] = height[:, 3:6, 4:7] = temperature[:, 1, 0] = np.nan
    return xr.Dataset(
        {
            "temp": (("time", "depth", "lat", "lon"), temperature, {"units": "degC", "long_name": "temperature"}),
            "ssh": (("time", "lat", "lon"), height, {"units": "m"}),
            "basin": (("lat", "lon"), np.ones((9, 18), np.int32)),
        },
        {"time": pd.date_range("2000-01-01", periods=months, freq="MS"), "depth": [0.0, 100.0], "lat": lat, "lon": lon},
        {"title": "made-up sea"},
    )


def soundings(truth, count=40):
    """Nearly exact surface temperatures at sea points."""
    table = truth.temp.isel(depth=0).to_dataframe().dropna().reset_index().sample(count, random_state=0)
    table = table.rename(columns={"temp": "value"})[["lat", "lon", "depth", "value"]].round(4)
    return table.assign(error_sd=0.1, variable="temp").reset_index(drop=True)
