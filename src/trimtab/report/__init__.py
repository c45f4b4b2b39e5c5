"""Results in plain words: for the terminal in `terminal`, and as one HTML file in `page`."""
