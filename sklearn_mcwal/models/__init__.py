"""Ready-made curves, with named parameters, exact derivatives and starts taken from the data.

Pass one as `model_fn`, combine them with ``+``, ``-`` and ``*``, or subclass `Curve`.
"""

from ._additive import Additive
from ._bases import Linear, Polynomial, Spline
from ._broken_line import BrokenLine
from ._curve import Curve
from ._equations.cases import Cases
from ._equations.implicit import Implicit
from ._equations.ode import ODE
from ._kinetics import Arrhenius, AsymptoticRise, ExponentialDecay, MichaelisMenten, PowerLaw
from ._peaks import Gaussian, Lorentzian, PseudoVoigt, Voigt
from ._sigmoids import Gompertz, Hill, Logistic, Step, Weibull
from ._sinusoid import DampedSinusoid, Sinusoid
from ._skewed_peaks import ExponentialGaussian, SkewedGaussian

__all__ = [
    "ODE",
    "Additive",
    "Arrhenius",
    "AsymptoticRise",
    "BrokenLine",
    "Cases",
    "Curve",
    "DampedSinusoid",
    "ExponentialDecay",
    "ExponentialGaussian",
    "Gaussian",
    "Gompertz",
    "Hill",
    "Implicit",
    "Linear",
    "Logistic",
    "Lorentzian",
    "MichaelisMenten",
    "Polynomial",
    "PowerLaw",
    "PseudoVoigt",
    "Sinusoid",
    "SkewedGaussian",
    "Spline",
    "Step",
    "Voigt",
    "Weibull",
]
