"""The layers that a spatial model is given when its data have times."""

import dataclasses
from collections.abc import Mapping

from cokrige.core.covariance.kernels import Exponential
from cokrige.core.models.base import Model
from cokrige.core.models.conditional import Conditional
from cokrige.core.models.lcm import LCM
from cokrige.stations.layers import Layer, Layered, Slope

_MOST_CELLS_FOR_SLOW = 200
_FEWEST_TIMES_FOR_SLOW = 30


def affords_slow_layer(cells: int, times: int) -> bool:
    """Whether a second fading layer, which doubles the cost, is quick and can be learnt."""
    return cells <= _MOST_CELLS_FOR_SLOW and times >= _FEWEST_TIMES_FOR_SLOW


def layers_around(model: Model, slopes: Mapping[str, Slope], slow: bool) -> Layered:
    """Return a model whose `fast` layer is a spatial model, and whose nugget is that model's.

    A `permanent` layer, and perhaps a `slow` one, are each an exponential LCM. Every layer has a
    part that each station keeps to itself. Those that fade have a regional level and these slopes.
    """
    plain = LCM(model.observed, [Exponential()], microscale="diagonal")
    fast = dataclasses.replace(model, nugget=None, microscale=model.microscale or "diagonal")
    layers = {"fast": Layer(fast, level="full", slopes=slopes)}
    if slow:
        layers["slow"] = Layer(plain, level="full", slopes=slopes)
    layers["permanent"] = Layer(plain, memory=False)
    return Layered(layers, nugget=model.nugget)


def independent_layers(model: Layered) -> Layered:
    """Return a model with as many layers in which the variables are unrelated, as a baseline.

    The variables still share each layer's memory, and no slope drifts.
    """
    if len(model.observed) == 1:
        return model
    alone = Conditional(dict.fromkeys(model.observed, Exponential()), microscale="diagonal")
    layers = {
        name: Layer(alone, False) if layer.memory is False else Layer(alone, level="diagonal")
        for name, layer in model.layers.items()
    }
    return Layered(layers, nugget="diagonal")
