"""The flight computer's filter as one program, and the simulated computer that runs it."""
