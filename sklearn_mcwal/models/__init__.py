"""Ready-made curves, with named parameters, exact derivatives and starts taken from the data.

Pass one as `model_fn`, add them with ``+``, or subclass `Curve` to make your own.
"""

from ._bases import Linear, Polynomial, Spline
from ._curve import Curve
from ._kinetics import Arrhenius, ExponentialDecay, MichaelisMenten, PowerLaw
from ._peaks import Gaussian, Lorentzian, Voigt
from ._sigmoids import Gompertz, Hill, Logistic
from ._sinusoid import Sinusoid

__all__ = [
    "Arrhenius",
    "Curve",
    "ExponentialDecay",
    "Gaussian",
    "Gompertz",
    "Hill",
    "Linear",
    "Logistic",
    "Lorentzian",
    "MichaelisMenten",
    "Polynomial",
    "PowerLaw",
    "Sinusoid",
    "Spline",
    "Voigt",
]
