"""Times and sizes as the tables print them."""


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 0.9995e-3 else (1e6, "µs")
    return f"{scale * seconds:.3g} {unit}"


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.2f} GB"
