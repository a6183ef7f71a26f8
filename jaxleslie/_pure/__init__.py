"""Pure functions: they work under the caller's jit, vmap and grad, in the caller's precision."""
