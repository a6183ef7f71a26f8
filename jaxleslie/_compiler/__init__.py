"""Compiles a JAX function of one cell to one vectorised kernel. It knows nothing of populations.

jaxpr → `scalarise` → `program` → `dataflow` → `llvm_ir` → `machine`, joined up in `kernel`.
"""
