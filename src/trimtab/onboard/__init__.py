"""The flight computer's filter as one program, and the simulated computer that runs it.

| Modules | Their job |
|---|---|
| `words`, `bits`, `protection` | Number formats, their bit patterns, and error-correcting codes |
| `cells`, `riccati`, `design` | Which numbers the filter stores, in which words, and its gains |
| `target`, `multirate` | The filter in a target's arithmetic, with sensors at their periods |
| `trace`, `routines`, `stored_gains`, `computed_gains` | Its routines, as scalar statements |
| `joseph`, `factors`, `gate` | In those: the covariance's two forms; a stored gain's gate |
| `equations`, `rotations`, `angles` | And the extended and multiplicative filters; wrapping |
| `interpreter`, `lowering` | Running them plainly; handing them to the simulated computer |
| `instructions`, `assembler`, `program` | The filter's step as a list of scalar instructions |
| `truth`, `flight_program` | The same for an extended filter, with the flight that it follows |
| `native`, `upsets`, `machine` | Running that list for many runs at once, with bits flipping |

What the upsets cost, and what protection is enough, is the business of `memory`. `exporting`
prints a target as C.
"""
