"""Risk measures, one file each. `base` says what a measure must provide, and `catalogue` lists them."""
