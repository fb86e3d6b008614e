"""`fitting.smooth` and its result: the fit of curves on arrays, under `jit`, `vmap` and `grad`."""
