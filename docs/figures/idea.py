"""Draws idea.png: three cycles of one number, with a toy model and a Kalman update."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

FORECAST, MEMBERS, UPDATE = "#14457b", "#7fb2dd", "#c8501e"
OBSERVATIONS, ERROR = [-0.35, 1.5, 0.15], 0.4
TIME, GAP = np.linspace(0, 1, 50), 0.12

figure = Figure((9, 3.1), layout="constrained")
axes = figure.subplots()
state, anomalies = 0.0, 0.3 * norm.ppf(np.linspace(0.06, 0.94, 12))
for cycle, observation in enumerate(OBSERVATIONS):
    start = cycle * (1 + GAP)
    forecast = state + 0.55 * (np.sin(2.2 * (cycle + TIME)) - np.sin(2.2 * cycle))
    members = forecast[:, None] + np.outer(2.0**TIME, anomalies)
    axes.plot(start + TIME, members, color=MEMBERS, linewidth=0.9)
    axes.plot(start + TIME, forecast, color=FORECAST, linewidth=3)

    anomalies = members[-1] - forecast[-1]
    gain = anomalies.var() / (anomalies.var() + ERROR**2)
    state, anomalies = forecast[-1] + gain * (observation - forecast[-1]), np.sqrt(1 - gain) * anomalies
    ends = [start + 1, start + 1 + GAP]
    axes.plot(ends, [members[-1], state + anomalies], color=UPDATE, linewidth=0.6, alpha=0.45)
    axes.plot(ends, [forecast[-1], state], color=UPDATE, linewidth=3)
    axes.errorbar(ends[1], observation, ERROR, fmt="o", color="k", capsize=3)

for place, words, colour in [
    (0.0, "The model makes one forecast.", FORECAST),
    (0.31, "An emulator moves the members.", "#3d85c0"),
    (0.65, "Each observation (●) corrects them all.", UPDATE),
]:
    axes.text(place, 1.04, words, color=colour, size=11, transform=axes.transAxes)
axes.set(xlabel="time", ylabel="state", xticks=[], yticks=[])
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
