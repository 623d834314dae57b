"""Graph arrays, symbols, semirings, errors and the tools that kernels are made of."""
