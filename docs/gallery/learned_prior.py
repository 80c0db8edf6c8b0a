"""Sixteen receivers leave streaks. A small network, trained through the operator, learns to remove them."""

import matplotlib.pyplot as plt
import numpy as np
import torch

import patops as pat
from patops.torch import backward, forward

grid = pat.Grid((48, 48), 0.1e-3)
A = pat.PhotoacousticOperator(grid, pat.Medium(1500), pat.Receivers.ring(16, 4e-3), pat.TimeAxis(130, 40e-9))
truths = torch.tensor(np.array([[pat.phantoms.vessels(grid, seed=seed)] for seed in range(65)]), dtype=torch.float32)
data = forward(A, truths)
step = float((data**2).sum() / (backward(A, data) ** 2).sum())

torch.manual_seed(0)
layers = torch.nn.Conv2d(2, 16, 3, padding=1), torch.nn.ReLU(), torch.nn.Conv2d(16, 16, 3, padding=1), torch.nn.ReLU()
network = torch.nn.Sequential(*layers, torch.nn.Conv2d(16, 1, 3, padding=1))


def unrolled(traces: torch.Tensor) -> torch.Tensor:
    image = step * backward(A, traces)
    for _ in range(3):
        descent = step * backward(A, traces - forward(A, image))
        image = image + descent + network(torch.cat([image, descent], 1))
    return image


optimiser = torch.optim.Adam(network.parameters(), 4e-3)
for batch in torch.randint(1, 65, (250, 8)):  # Image zero is kept for the test.
    optimiser.zero_grad()
    (unrolled(data[batch]) - truths[batch]).square().mean().backward()
    optimiser.step()

shown = {"truth": truths[0], "the transpose": step * backward(A, data[0]), "learned": unrolled(data[:1]).detach()}
figure, panels = plt.subplots(1, 3, figsize=(13, 3.7), layout="constrained")
for ax, (title, image) in zip(panels, shown.items(), strict=True):
    pat.plots.image(image.squeeze().clamp(min=0).numpy(), grid, ax=ax, title=title)
figure.savefig("learned_prior.png", dpi=75)
