"""One step of the live monitor: the filter, the tests of each signal, and the windowed GLR."""
