"""Draw resolution.png: effective, stopped and true resolution of one crosswell survey."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import resolvex_ops as rx

rng = np.random.default_rng(0)
grid = rx.Grid((24, 40), 2.5)
depths = np.linspace(5.3, 94.7, 36)
ends = np.array([[(0, a), (60, b)] for a in depths for b in depths])
F = rx.RayPath(grid, ends[:, 0], ends[:, 1])
x, z = np.meshgrid(*grid.centers, indexing="ij")
times = F @ (1 / (5 + 0.4 * np.sin(z / 8 + x / 30))).ravel() + 0.1 * rng.normal(size=len(ends))
problem = {"weights": 10, "regularizer": 100 * rx.FirstDifference(grid), "prior": 0.2}
early, converged = (rx.lsqr(F, times, niter=k, **problem) for k in (4, None))

maps = {
    "Effective, 4 steps": early.effective_model_resolution.diagonal(),
    "Stopped, 4 steps": rx.appraise(early, method="exact").resolution,
    f"Effective, {converged.niter} steps": converged.effective_model_resolution.diagonal(),
    "True, converged": rx.appraise(converged).resolution,
}
top = np.quantile(maps["True, converged"], 0.98)
figure, axes = plt.subplots(1, 4, figsize=(9, 3.9), sharey=True, layout="constrained")
for ax, (title, values) in zip(axes, maps.items(), strict=True):
    image = ax.imshow(values.T, extent=(0, 60, 100, 0), vmin=0, vmax=top)
    ax.set(title=f"{title}\ntrace {values.sum():.3g}", xlabel="x (m)")
axes[0].set_ylabel("Depth (m)")
figure.colorbar(image, ax=axes, label="Resolution", extend="max", shrink=0.8)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
