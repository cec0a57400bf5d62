"""The network of excursions, as it is trained. The kernels run the same weights."""

import numpy as np
import torch
from torch import Tensor, nn

from ftis.methods.excursions.network import LENGTH, POINTED, SHAPES, Singles, layers_of, level_weights

FIRST_POINTED = -3.0  # an untrained network points a few failures in every window


def _rectified(values: Tensor) -> Tensor:
    """Its first unit is always 1, and so serves as the next layer's bias."""
    return torch.cat([torch.ones_like(values[:, :1]), values[:, 1:].relu()], dim=1)


class ExcursionNetwork(nn.Module):
    """Untrained, its value is the level, and it hardly tilts."""

    def __init__(self, weights: Singles | None = None) -> None:
        super().__init__()
        layers = [torch.from_numpy(part.copy()) for part in layers_of(level_weights() if weights is None else weights)]
        if weights is None:
            layers[0], layers[1] = (torch.randn(shape) * (1 / shape[0]) ** 0.5 for shape in SHAPES[:2])
            layers[3][0, POINTED:LENGTH] = FIRST_POINTED
        self.first, self.second, self.last, self.direct = map(nn.Parameter, layers)

    def forward(self, inputs: Tensor) -> Tensor:
        return _rectified(_rectified(inputs @ self.first) @ self.second) @ self.last + inputs @ self.direct

    def weights(self) -> Singles:
        return np.concatenate([part.detach().numpy().ravel() for part in self.parameters()])
