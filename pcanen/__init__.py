"""Ensemble data assimilation from one forecast, with members constructed by neural networks.

The names in `__init__.pyi` are imported on first use, so that `import pcanen` starts neither Numba nor JAX.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
