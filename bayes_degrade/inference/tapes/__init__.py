"""A log density as code for ``kernels.tape``, which needs no compiling."""
