"""Distribution families: how a score stands for a target, and the loss that fits it.

Every part of AutoKStar predicts a *score*, the linear predictor of a generalized linear model.
The family's inverse link turns a score into a prediction:

    family        response r           loss of a score s            prediction
    Gaussian      (y - mean) / sd      (r - s)^2 / 2                mean + sd * s
    Poisson       y / mean             e^s - r s + constant         mean * e^s
    gamma         log(y / mean)        e^(r - s) - (r - s) - 1      mean * e^s
    multinomial   one-hot class        -log softmax(s)[class]       softmax(s)

The *response* is the target in the units that the loss uses. The Poisson and gamma losses are
divided by the deviance of the best constant, so that one set of penalties suits every family.
A family describes one output, and `Outputs` holds the families of all of them.
"""

from kstarnn._auto.families.classes import Multinomial
from kstarnn._auto.families.numbers import NUMERIC_FAMILIES, Gamma, Gaussian, Poisson, check_targets
from kstarnn._auto.families.outputs import Outputs, dense
from kstarnn._auto.families.protocol import Family

__all__ = [
    "NUMERIC_FAMILIES",
    "Family",
    "Gamma",
    "Gaussian",
    "Multinomial",
    "Outputs",
    "Poisson",
    "check_targets",
    "dense",
]
