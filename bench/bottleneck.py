"""What holds up the reconstruction error of the paper's VAE.

python -m bench.bottleneck [NETWORK ...]
"""

import sys

import numpy as np

import pcanen
from pcanen.models.scores import root_mean_square as rms
from pcanen.models.simulate import simulate
from pcanen.networks.autoencoder import posterior

_IDLE = 0.8  # a latent whose posterior is nearly as wide as its prior carries next to nothing
_LIVELY = 1.5  # the RMS of the short waves, over some cells, above which those count as active
_CELLS = 16


def main() -> None:
    model = pcanen.MultiscaleL96()
    fitted, unseen = (np.asarray(simulate(model, model.grid, states=50, seed=seed).states) for seed in (101, 102))
    unseen = unseen[::10]
    long_waves = np.fft.irfft(np.fft.rfft(unseen)[:, : model.K // 2 + 1], model.grid.size)
    sizes = np.sqrt(np.square(unseen - long_waves).reshape(-1, _CELLS).mean(axis=1))
    active = np.repeat(sizes > _LIVELY, _CELLS)
    print(f"{active.mean():.0%} of the cells have active short waves")

    for name in sys.argv[1:] or ["paper_vae"]:
        network = pcanen.Network.load(name)
        module, mean, scale = network.module, network.climate.terms.item(), network.climate.scale.item()
        patches = (unseen - mean).reshape(-1, module.patch)
        axes = np.linalg.eigh(np.cov(fitted.reshape(-1, module.patch).T))[1][:, -module.latents :]
        linear = patches @ axes @ axes.T - patches
        means, log_variances = posterior(module.bottleneck(module.features(patches[..., None] / scale)))
        error = (scale * np.asarray(module.decode(means))[..., 0] - patches).ravel()
        idle = np.count_nonzero(np.exp(np.mean(log_variances, axis=0) / 2) > _IDLE)
        print(
            f"{network.design}: RE {rms(error):.2f}, or {rms(error[active]):.2f} in active cells and "
            f"{rms(error[~active]):.2f} elsewhere; {idle} of {module.latents} latents idle; "
            f"as many principal components give {rms(linear):.2f}"
        )


if __name__ == "__main__":
    main()
