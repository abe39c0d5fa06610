"""What every layer uses: arrays, tolerances, limits, signals, and the names of rows."""
