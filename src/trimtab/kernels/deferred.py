"""The former home of two decorators. Import them from `compile`, where all helpers are deferred."""

from trimtab.kernels.compile import helper, routine

__all__ = ["helper", "routine"]
