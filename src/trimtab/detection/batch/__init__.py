"""The GLR test over a whole log, for `diagnose`.

`analysis` is the entry. `search` adds faults in turn, each the best that `glr` finds, and
`episodes` turns them into findings. `glr` has the equations.
"""
