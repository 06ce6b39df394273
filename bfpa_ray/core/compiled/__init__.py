"""How kernels are built, cached and called, and the bits and random numbers that all of them use."""
