"""The localization of one cycle: as it is given, or with the radii that the observations choose."""

from pcanen.ensemble.anomalies import Anomalies
from pcanen.geometry.localization import Localization
from pcanen.methods.adaptive.cross_validation import CrossValidation
from pcanen.methods.adaptive.memory import Memory
from pcanen.methods.adaptive.radius import RadiusState, choose_radius, guess_radius
from pcanen.methods.adaptive.vertical_radius import VerticalRadiusState, choose_vertical_radius, guess_vertical_radius
from pcanen.methods.options import Options


def localization_so_far(given: Localization, options: Options, memory: Memory) -> Localization:
    """`given`, with the radii that have been chosen so far."""
    horizontal = RadiusState.load(memory) if options.choose_radius else None
    vertical = VerticalRadiusState.load(memory) if options.choose_vertical_radius else None
    return given.with_radius((horizontal or given).radius, vertical.radius if vertical else None)


def choose_radii(
    validation: CrossValidation, anomalies: Anomalies, options: Options, memory: Memory, *, moved: bool
) -> str:
    """Leave the localization to use in `validation`, and say where its radius is from.

    `moved` says that a model or an emulator has moved all the `anomalies`.
    """
    space, given, rng, origin = validation.space, validation.localization, validation.rng, "given"
    vertical = None
    if options.choose_vertical_radius:
        vertical = VerticalRadiusState.load(memory) or guess_vertical_radius(space, anomalies, rng)
    if vertical is not None:
        vertical.store(memory)
    if options.choose_radius:
        state = RadiusState.load(memory) or guess_radius(space, anomalies, rng)
        validation.localization = localization_so_far(given, options, memory)
        origin, state = choose_radius(validation, state, anomalies if moved else None)
        state.store(memory)
    if vertical is not None:
        validation.localization = localization_so_far(given, options, memory)
        choose_vertical_radius(validation, vertical).store(memory)
    validation.localization = localization_so_far(given, options, memory)
    return origin
