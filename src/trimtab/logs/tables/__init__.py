"""Tables of measurements: text, Excel and Parquet."""
