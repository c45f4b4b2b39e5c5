"""The GLR test over a sliding window of onsets, for the monitor."""
