"""Gaussian and Gaussian-mixture emissions, for HMMs over vectors.

Start with `emissions`, which has the public classes and checks their arguments. `densities` has
the E-step and M-step arithmetic, and `diagonal_kernels` the SIMD loops for diagonal covariances.
`variance_floor` tells a collapse from a narrow state.
"""
