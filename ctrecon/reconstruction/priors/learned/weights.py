"""The trained networks, and their file."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctrecon.reconstruction.priors.learned.network import CHANNELS, DILATIONS, Layer, Network
from ctrecon.support.checks import Array

PATH = Path(__file__).with_name("weights.npz")


class Trained(NamedTuple):
    """A network that adapts to each slice. Two small dense layers turn the slice's traits into a gain and an offset
    for every hidden channel.

    `limits` are the least and the greatest traits that it was trained on. The traits are clipped to them, and go from
    -2 to 2 between them.
    """

    layers: Network
    adapter: tuple[Layer, Layer]
    limits: Array

    @property
    def inputs(self) -> int:
        """The channels that it reads."""
        return self.layers[0].weights.shape[1]

    def adapted(self, traits: Array) -> Network:
        """The plain network for one slice."""
        first, second = self.adapter
        *hidden, last = self.layers
        changes = second.weights @ np.tanh(first.weights @ within(traits, self.limits) + first.bias) + second.bias
        return [
            Layer(weights * (1 + gain[:, None, None, None]), bias + offset)
            for (weights, bias), (gain, offset) in zip(hidden, changes.reshape(-1, 2, CHANNELS), strict=True)
        ] + [last]


def within(traits: Array, limits: Array) -> Array:
    """The traits from -2 at the lower limits to 2 at the upper ones, and no further."""
    return np.clip(4 * (traits - limits[0]) / (limits[1] - limits[0]) - 2, -2, 2)


def save(path: Path, kinds: dict[str, list[Trained]]) -> None:
    """Plain arrays in half precision, named kind/network/limits and kind/network/layer/field."""
    arrays = {}
    for kind, networks in kinds.items():
        for stage, (layers, adapter, limits) in enumerate(networks):
            arrays[f"{kind}/{stage}/limits"] = limits
            for place, layer in enumerate([*layers, *adapter]):
                arrays |= {f"{kind}/{stage}/{place}/{field}": values for field, values in layer._asdict().items()}
    np.savez(path, **{name: np.ascontiguousarray(values, np.float16) for name, values in arrays.items()})  # type: ignore[arg-type]


@functools.cache
def load(kind: str, path: Path = PATH) -> list[Trained]:
    """The networks of one kind, in the order in which they act."""
    with np.load(path) as file:
        arrays = {name: file[name].astype(np.float32) for name in file.files if name.startswith(f"{kind}/")}
    networks: list[Trained] = []
    while f"{(stem := f'{kind}/{len(networks)}')}/limits" in arrays:
        parts = [[arrays[f"{stem}/{place}/{field}"] for field in Layer._fields] for place in range(len(DILATIONS) + 2)]
        *layers, first, second = (Layer(*part) for part in parts)
        networks.append(Trained(layers, (first, second), arrays[f"{stem}/limits"]))
    return networks
