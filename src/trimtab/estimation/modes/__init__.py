"""Multiple-hypothesis filters: the IMM over models, and the robust filter over noise levels."""
