"""The noisy voter model: samplers, exact solutions and the paper's approximations.

`__init__.pyi` lists the public names; the modules behind them are not public. Each is
loaded on first use, so that a workflow job does not pay for libraries it does not need.
"""

import lazy_loader

__version__ = "2.0.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
