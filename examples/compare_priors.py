"""Every reconstruction on one noisy, undersampled phantom."""

import numpy as np

import msso_fast as mf

phantom = mf.simulate.shepp_logan((96, 96))
noise = 0.01 * np.random.default_rng(0).standard_normal((96, 192)).view(complex)
kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(phantom), norm="ortho")) + noise
mask = mf.simulate.variable_density(phantom.shape, 0.3)

for solver in (mf.zero_filled, mf.total_variation, mf.giraf, mf.homotopic_l0):
    result = solver(kspace, mask)
    print(f"{result.method}: error {np.linalg.norm(result.image - phantom) / np.linalg.norm(phantom):.3f}")
