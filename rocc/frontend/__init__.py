"""From a model's text and data to a `Model`: parse, read the data, and elaborate. `importing` writes models."""
