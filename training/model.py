"""A `Trained` network in PyTorch, and its descent."""

import numpy as np
import torch
from pytorch_optimizer import SOAP
from torch.nn import functional

from ctrecon.reconstruction.priors.learned import inputs, weights
from ctrecon.reconstruction.priors.learned.network import CHANNELS, DILATIONS, Layer

CROP = 48
BATCH = 8
BORDER = 3
ADAPTER = 16  # its hidden units
# Each inner layer passes this much of its input straight on, besides what it learns. It is folded into its weights.
BYPASS = 0.7 * torch.nn.init.dirac_(torch.zeros(CHANNELS, CHANNELS, 3, 3))


class Model(torch.nn.Module):
    """Each layer's weights are a matrix [output, (row, column, input)], the form in which SOAP takes them."""

    def __init__(self, channels, limits):
        super().__init__()
        widths = [channels, *[CHANNELS] * (len(DILATIONS) - 1), 1]
        hidden = len(DILATIONS) - 1
        sizes = [0.9, *[0.45] * (hidden - 1), 0.02]
        self.matrices = torch.nn.ParameterList(
            torch.randn(after, 9 * before) * size * (2 / 9 / before) ** 0.5
            for before, after, size in zip(widths, widths[1:], sizes, strict=False)
        )
        self.biases = torch.nn.ParameterList(torch.zeros(width) for width in widths[1:])
        self.limits = limits
        dense = torch.nn.Linear(limits.shape[1], ADAPTER), torch.nn.Linear(ADAPTER, 2 * hidden * CHANNELS)
        self.adapter = torch.nn.Sequential(dense[0], torch.nn.Tanh(), dense[1])
        for values in dense[1].parameters():
            torch.nn.init.zeros_(values)

    @torch.no_grad()
    def start_from(self, earlier):
        """Take the weights of a `Trained` network, and zeros for the inputs that it lacks."""
        for place, (matrix, bias, layer) in enumerate(zip(self.matrices, self.biases, earlier.layers, strict=True)):
            own = torch.tensor(layer.weights) - (BYPASS if _is_inner(place) else 0)
            _kernel(matrix).zero_()[:, : own.shape[1]] = own
            bias[:] = torch.tensor(layer.bias)
        for dense, layer in zip(self.adapter[::2], earlier.adapter, strict=True):
            dense.weight[:] = torch.tensor(layer.weights)
            dense.bias[:] = torch.tensor(layer.bias)

    def kernels(self):
        return [_kernel(one) + BYPASS if _is_inner(k) else _kernel(one) for k, one in enumerate(self.matrices)]

    def forward(self, planes, traits):
        changes = self.adapter(torch.from_numpy(weights.within(traits, self.limits)))
        changes = changes.view(len(planes), -1, 2, CHANNELS, 1, 1)
        *hidden, last = self.kernels()
        planes = planes.contiguous(memory_format=torch.channels_last)
        for k, (kernel, dilation) in enumerate(zip(hidden, DILATIONS, strict=False)):
            planes = functional.conv2d(planes, kernel, padding=dilation, dilation=dilation)
            planes = torch.addcmul(
                changes[:, k, 1] + self.biases[k][:, None, None], planes, 1 + changes[:, k, 0]
            ).relu_()
        return functional.conv2d(planes, last, self.biases[-1], padding=1)[:, 0]

    def trained(self):
        pairs = [*zip(self.kernels(), self.biases, strict=True), *((one.weight, one.bias) for one in self.adapter[::2])]
        *layers, first, second = (Layer(*(part.detach().numpy() for part in pair)) for pair in pairs)
        return weights.Trained(layers, (first, second), self.limits)


def descend(model, samples, steps, rate, rng, name):
    """By SOAP, which is Adam in the eigenvectors of the gradients' covariances. The rate falls to zero.

    The hidden layers keep their norms, and the last one moves slowly. Otherwise the values grow from layer to layer,
    the last one's jitter outweighs what there is to gain, and the network learns to switch its channels off.
    """
    *hidden, last = model.matrices
    groups = [(hidden, rate), ([last], 0.3 * rate), (model.biases, 3e-4), (model.adapter.parameters(), 1e-3)]
    groups = [{"params": list(params), "lr": own} for params, own in groups]
    shared = {"betas": (0.95, 0.99), "weight_decay": 0, "precondition_frequency": 20}
    optimisers = SOAP(groups[:2], **shared), torch.optim.Adam(groups[2:], betas=(0.9, 0.99))
    paces = [
        torch.optim.lr_scheduler.LambdaLR(one, lambda step: min((step + 1) / 100, 1, 1.15 * (1 - step / steps)))
        for one in optimisers
    ]
    norms = [matrix.norm().item() for matrix in hidden]
    usual = None
    losses = []
    for step in range(steps):
        model.zero_grad()
        (loss := _loss(model, [samples[k] for k in rng.integers(len(samples), size=BATCH)], rng)).backward()
        size = torch.nn.utils.clip_grad_norm_(model.parameters(), 1.5 * (usual or np.inf)).item()
        usual = 0.98 * usual + 0.02 * min(size, 2 * usual) if usual else size
        for one in (*optimisers, *paces):
            one.step()
        for matrix, norm in zip(hidden, norms, strict=True):
            matrix.data *= norm / matrix.data.norm()
        losses.append(loss.item())
        if step % 2000 == 1999:
            print(f"{name}, step {step + 1}: loss {np.mean(losses[-2000:]):.4f}", flush=True)


def _loss(model, samples, rng):
    """The log of the error that is left, on a crop of each. Large inputs count less, lest they drown the rest."""
    crops = torch.from_numpy(np.array([_crop(one.planes, rng) for one in samples])).float()
    planes = crops[:, :-2]
    wanted = crops[:, -2]
    floor = crops[:, -1]
    output = model(planes, np.array([one.traits for one in samples]))
    output = torch.maximum(output, floor + 0.02 * (output - floor))  # the bound, but leaky
    missed = (output - wanted)[:, BORDER:-BORDER, BORDER:-BORDER].square().mean(dim=(1, 2))
    worth = torch.tensor([one.weight for one in samples])
    return torch.mean(
        torch.log(0.2 + worth * missed) / torch.sqrt(0.3 + worth * planes[:, :5].square().mean((1, 2, 3)))
    )


def _crop(planes, rng):
    top, left = rng.integers(planes.shape[1] - CROP + 1, size=2)
    crop = np.rot90(planes[:, top : top + CROP, left : left + CROP], rng.integers(4), (1, 2))
    if len(crop) > inputs.OWN + 2 and rng.random() < 0.5:  # upside down
        crop = crop[[*range(inputs.OWN), *(inputs.OWN + np.array([2, 3, 0, 1])), -2, -1]]
    return crop[:, ::-1] if rng.random() < 0.5 else crop


def _kernel(matrix):
    return matrix.view(len(matrix), 3, 3, -1).permute(0, 3, 1, 2)


def _is_inner(place):
    return 0 < place < len(DILATIONS) - 1
