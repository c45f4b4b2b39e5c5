"""The flight computer's filter as one program, and the simulated computer that runs it.

| Modules | Their job |
|---|---|
| `words`, `bits`, `protection` | Number formats, their bit patterns, and error-correcting codes |
| `cells`, `riccati`, `design` | Which numbers the filter stores, in which words, and its gains |
| `instructions`, `assembler`, `program` | The filter's step as a list of scalar instructions |
| `native`, `upsets`, `machine` | Running that list for many runs at once, with bits flipping |

What the upsets cost, and what protection is enough, is the business of `memory`.
"""
