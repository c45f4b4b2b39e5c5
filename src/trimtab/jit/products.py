"""Moved to `jit.vectors`."""

from trimtab.jit.vectors import Size as Size
from trimtab.jit.vectors import aligned_zeros as aligned_zeros
from trimtab.jit.vectors import at as at
from trimtab.jit.vectors import combine as combine
from trimtab.jit.vectors import copy_row as copy_row
from trimtab.jit.vectors import dot as dot
from trimtab.jit.vectors import dot_of_first as dot_of_first
from trimtab.jit.vectors import multiply as multiply
from trimtab.jit.vectors import scale_row as scale_row
from trimtab.jit.vectors import short as short
from trimtab.jit.vectors import size_of as size_of
