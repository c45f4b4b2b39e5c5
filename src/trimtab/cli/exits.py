"""Exit statuses other than 0."""

NOT_HEALTHY = 1
BAD_INPUT = 2
# As a shell reports a program that SIGINT or SIGPIPE ended.
INTERRUPTED = 130
CLOSED_PIPE = 141
