"""From errors at points to a table of scores, with confidence intervals for the difference of two runs."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, special

from pcanen.support.arrays import Array, Floats, Indices
from pcanen.verification.regions import Regions

CONFIDENCE = 0.95
_RUNS = ("", "reference_")
Sums = dict[str, Floats]


class Errors(NamedTuple):
    """One forecast at some points: its mean less the true value, its variance if it has one, and its CRPS."""

    error: Floats
    variance: Floats
    crps: Floats

    @classmethod
    def of(cls, errors: Array, spread: Array | None) -> "Errors":
        """For (members, points). The CRPS is E|X - y| - E|X - X'| / 2, the second term from the sorted members."""
        if spread is not None:
            return cls.of_gaussian(errors[0], spread)
        count = len(errors)
        variance = errors.var(axis=0, ddof=1) if count > 1 else np.full(errors.shape[1], np.nan)
        weights = (2 * np.arange(count) - count + 1) / count**2
        return cls(errors.mean(axis=0), variance, np.abs(errors).mean(axis=0) - weights @ np.sort(errors, axis=0))

    @classmethod
    def of_gaussian(cls, error: Array, spread: Array) -> "Errors":
        """The CRPS of a normal distribution (Gneiting et al. 2005)."""
        error, spread = error.astype(np.float64), spread.astype(np.float64)
        z = error / np.maximum(spread, 1e-100)
        crps = error * special.erf(z / 2**0.5) + spread * (2**0.5 * np.exp(-(z**2) / 2) - 1) / math.pi**0.5
        return cls(error, spread**2, crps)


class Sample(NamedTuple):
    """Points at which each of the `runs` is scored. `noise` is the variance of the true values' own errors."""

    layers: Indices
    positions: Floats
    weights: Floats
    noise: Floats
    runs: Sequence[Errors]
    persistence: Floats | None = None

    @property
    def known(self) -> Array:
        """The points at which every run has a value."""
        return np.asarray(np.isfinite([run.error for run in self.runs]).all(axis=0))

    def add_up(self, regions: Regions, layer_count: int) -> Sums:
        """The weighted sums, (regions, layers), of which the scores are made."""
        persistence = np.full(len(self.layers), np.nan) if self.persistence is None else self.persistence
        terms: dict[str, Any] = {"weight": 1, "noise": self.noise, "persisted": np.isfinite(persistence)}
        terms["persistence"] = np.nan_to_num(persistence) ** 2
        for prefix, run in zip(_RUNS, self.runs, strict=False):
            terms |= {prefix + name: term for name, term in (run._asdict() | {"square": run.error**2}).items()}
        terms = {name: self.weights * term for name, term in terms.items()} | {"count": np.ones(len(self.layers))}
        chosen = regions.hold(self.positions) & self.known
        return {
            name: np.array([np.bincount(self.layers[rows], term[rows], layer_count) for rows in chosen], np.float64)
            for name, term in terms.items()
        }


class Case(NamedTuple):
    """One valid time and lead. Its samples are made as they are taken."""

    time: str
    lead: float
    samples: Iterable[Sample]


class Plan(NamedTuple):
    """What is to be scored.

    Attributes:
        cases: in order of their starts.
        grid: from `describe_grid`.
        against: "truth", "observations" or "innovations".
        count_fates: what became of the values that verify the cases, once those are scored.
        unpaired, unverified: how many cases the reference lacks, and how many nothing verifies.
    """

    cases: list[Case]
    grid: dict[str, Any]
    against: str
    dated: bool
    count_fates: Callable[[], Counter[str]]
    unpaired: int
    unverified: int = 0


def tabulate(by_lead: Mapping[float, Sequence[Sums]], regions: Sequence[str], layers: Sequence[Any]) -> pd.DataFrame:
    """A row for each region, variable, level and lead time. Each lead has its sums in order of time."""
    rows = []
    for lead, cases in by_lead.items():
        stacked = {name: np.array([case[name] for case in cases]) for name in cases[0]}
        for variable, level, members in _group_layers(layers):
            pooled = {name: sums[..., members].sum(axis=-1) for name, sums in stacked.items()}
            for number, region in enumerate(regions):
                if (times := pooled["weight"][:, number] > 0).any():
                    scores = _score({name: sums[times, number] for name, sums in pooled.items()})
                    rows.append({"region": region, "variable": variable, "level": level, "lead": lead, **scores})
    table = pd.DataFrame(rows).sort_values(["variable", "level", "lead"], na_position="first")
    return table.sort_values("region", key=lambda names: names.map(regions.index), kind="stable", ignore_index=True)


def score_one_time(sums: Sums, layers: Sequence[Any]) -> Iterator[dict[str, Any]]:
    """Each variable's RMSE and spread, over the whole domain."""
    for variable, level, members in _group_layers(layers):
        pooled = {name: values[0, members].sum(keepdims=True) for name, values in sums.items()}
        if math.isnan(level) and pooled["weight"] > 0:
            scores = _score(pooled)
            yield {"variable": variable} | {key: scores[key] for key in scores if key.endswith(("rmse", "spread"))}


def _group_layers(layers: Sequence[Any]) -> Iterator[tuple[str, float, list[int]]]:
    """Each variable's layers together, with the level NaN, and then each by itself if it has several."""
    for variable in dict.fromkeys(name for name, _ in layers):
        members = [number for number, (name, _) in enumerate(layers) if name == variable]
        yield variable, math.nan, members
        if len(members) > 1:
            yield from ((variable, float(layers[number][1]), [number]) for number in members)


def _score(series: Sums) -> dict[str, Any]:
    """Of sums that have an entry for each time."""
    weights = series["weight"]
    mean = {name: sums.sum() / weights.sum() for name, sums in series.items()}
    scores: dict[str, Any] = {"times": len(weights), "count": int(series["count"].sum())}
    for prefix in _RUNS[: 1 + ("reference_error" in series)]:
        rmse, variance = math.sqrt(mean[prefix + "square"]), mean[prefix + "variance"]
        own = {"bias": mean[prefix + "error"], "rmse": rmse, "spread": math.sqrt(variance)}
        own["spread_ratio"] = math.sqrt(variance + mean["noise"]) / rmse if rmse else math.nan
        own["crps"] = mean[prefix + "crps"]
        scores |= {prefix + name: score for name, score in own.items()}
    scores["persistence_rmse"] = math.sqrt(mean["persistence"] / mean["persisted"]) if mean["persisted"] else math.nan
    if "reference_error" not in series:
        return scores

    # What each time adds to the error of a mean. That of an RMSE follows by the delta method.
    influence = {name: (sums - mean[name] * weights) / weights.mean() for name, sums in series.items()}
    for prefix in _RUNS:
        influence[prefix + "rmse"] = influence[prefix + "square"] / (2 * scores[prefix + "rmse"] or 1)
    for name in ("rmse", "crps"):
        difference = scores[name] - scores[f"reference_{name}"]
        margin = find_margin(influence[name] - influence[f"reference_{name}"])
        scores |= {f"{name}_difference": difference, f"{name}_low": difference - margin}
        scores[f"{name}_high"] = difference + margin
    return scores


def find_margin(series: Floats) -> float:
    """Half the confidence interval of the mean of a series that is correlated in time. NaN for under four values.

    The variance of the mean is that of the series' slowest cosines, and their number is the degrees of freedom
    of Student's t: the equal-weighted cosine test of Lazarus et al. (2018).
    """
    cosines = int(0.4 * len(series) ** (2 / 3))
    if not cosines:
        return math.nan
    slowest = fft.dct(series, norm="ortho")[1 : 1 + cosines]
    return float(special.stdtrit(cosines, (1 + CONFIDENCE) / 2) * np.sqrt(np.mean(slowest**2) / len(series)))
