"""Makes the states from which the double gyre starts: python -m bench.equilibria. It takes about a minute."""

import numpy as np

from pcanen.models.double_gyre import EQUILIBRIA, SHAPE, DoubleGyre
from pcanen.support.storage import write_tensors

FRICTIONS = (2e-12, 2e-11)
STATES = 4
FROM_REST = 60_000.0  # the energy levels off after two thirds of this
APART = 10_000.0


def equilibria(model: DoubleGyre, rng: np.random.Generator) -> np.ndarray:
    states = [model(0.01 * rng.standard_normal(SHAPE), FROM_REST)]  # the noise breaks the two gyres' symmetry
    while len(states) < STATES:
        states.append(model(states[-1], APART))
    return np.array(states, np.float16)


def main() -> None:
    rng = np.random.default_rng(100)
    states = np.stack([equilibria(DoubleGyre(friction), rng) for friction in FRICTIONS])
    write_tensors(EQUILIBRIA, "equilibria", {"frictions": np.array(FRICTIONS), "states": states}, {})
    print("RMS of psi:", np.sqrt(np.mean(np.square(states, dtype=float), axis=(2, 3))).round(1).tolist())


if __name__ == "__main__":
    main()
