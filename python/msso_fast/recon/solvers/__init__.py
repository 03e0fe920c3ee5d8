"""PCG, ADMM and lagged diffusivity, and the transforms in which an image is sparse."""
