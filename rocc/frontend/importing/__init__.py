"""Read MPS, LP and SMPS files, and write them again as a `.rom` model with CSV data."""
