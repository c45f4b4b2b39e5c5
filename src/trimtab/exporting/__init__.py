"""The flight computer's filter, with its protection, as C.

| Modules | Their job |
|---|---|
| `job`, `results` | `export`, from its arguments to what it returns |
| `trial` | A short simulated flight, which checks the words and gives the self-test its vectors |
| `banks` | The cells as arrays in the filter's structure |
| `layout` | The order of a routine's lines, their variables, and the functions that hold them |
| `spelling`, `printer`, `sources` with `templates` | Names, routines and whole files in C |
| `verification`, `folder` | Compiling and running the self-test; writing beside the user's files |
"""

from trimtab.exporting.job import export

__all__ = ["export"]
