"""Moved to `estimation.smoother`."""

from trimtab.estimation.smoother import carry_back as carry_back
from trimtab.estimation.smoother import close_loop as close_loop
