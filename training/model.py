"""The parameters of a `Trained` network, in the form in which PyTorch's optimisers move them."""

import torch

from ctrecon.reconstruction.priors.learned.convolution import CHANNELS
from ctrecon.reconstruction.priors.learned.network import DILATIONS
from ctrecon.reconstruction.priors.learned.weights import Layer, Trained

ADAPTER = 24  # its hidden units
# Each layer but the first passes this much of its input straight on, besides what it learns. It is folded into the
# saved weights.
BYPASS = 0.7 * torch.nn.init.dirac_(torch.zeros(CHANNELS, CHANNELS, 3, 3))


class Model(torch.nn.Module):
    """Each layer's weights are a matrix [output, (row, column, input)], the form in which SOAP takes them."""

    def __init__(self, channels, gauge):
        super().__init__()
        shapes = [(channels, 0.9), *[(CHANNELS, 0.45)] * (len(DILATIONS) - 1)]
        self.matrices = torch.nn.ParameterList(
            torch.randn(CHANNELS, 9 * before) * size * (2 / 9 / before) ** 0.5 for before, size in shapes
        )
        self.biases = torch.nn.Parameter(torch.zeros(len(DILATIONS), CHANNELS))
        self.head = torch.nn.Parameter(0.01 * torch.randn(CHANNELS))
        self.gauge = gauge
        last = torch.nn.Linear(ADAPTER, 2 * len(DILATIONS) * CHANNELS)
        self.adapter = torch.nn.Sequential(torch.nn.Linear(gauge.limits.shape[1], ADAPTER), torch.nn.Tanh(), last)
        for values in last.parameters():
            torch.nn.init.zeros_(values)

    @torch.no_grad()
    def start_from(self, earlier):
        """Take the weights of a `Trained` network, and zeros for the inputs that it lacks."""
        for place, (matrix, layer) in enumerate(zip(self.matrices, earlier.layers, strict=True)):
            own = torch.tensor(layer.weights) - (BYPASS if place else 0)
            as_kernel(matrix).zero_()[:, : own.shape[1]] = own
            self.biases[place] = torch.tensor(layer.bias)
        self.head[:] = torch.tensor(earlier.head)
        for dense, layer in zip(self.adapter[::2], earlier.adapter, strict=True):
            dense.weight[:] = torch.tensor(layer.weights)
            dense.bias[:] = torch.tensor(layer.bias)

    def set_gradients(self, by_weights, traits, by_changes):
        """From those of `Tape.taken`, and of `Tape.backward` for each of some slices with these traits."""
        self.zero_grad()
        *by_kernels, by_head = map(torch.from_numpy, by_weights)
        for matrix, by_kernel in zip(self.matrices, by_kernels, strict=True):
            matrix.grad = by_kernel.permute(0, 2, 3, 1).reshape(matrix.shape).contiguous()
        self.head.grad = by_head
        by_changes = torch.from_numpy(by_changes)
        self.biases.grad = by_changes[:, :, 1].sum(dim=0)
        self.adapter(torch.from_numpy(self.gauge.standard(traits))).backward(by_changes.flatten(1))

    @torch.no_grad()
    def trained(self):
        """The network as the product runs it."""
        kernels = [as_kernel(matrix) + (BYPASS if place else 0) for place, matrix in enumerate(self.matrices)]
        pairs = [*zip(kernels, self.biases, strict=True), *((one.weight, one.bias) for one in self.adapter[::2])]
        *layers, first, second = (Layer(*(part.detach().numpy() for part in pair)) for pair in pairs)
        return Trained(layers, self.head.detach().numpy(), (first, second), self.gauge)


def as_kernel(matrix):
    """A view of a layer's matrix as [output, input, row, column]."""
    return matrix.view(len(matrix), 3, 3, -1).permute(0, 3, 1, 2)
