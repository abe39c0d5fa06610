"""The conic program, and what reduces, scales and checks one. It knows nothing of models."""
