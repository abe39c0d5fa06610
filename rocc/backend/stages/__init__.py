"""Solve one linear program at many outcomes. Nothing here knows of models."""
