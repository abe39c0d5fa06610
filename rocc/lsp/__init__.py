"""Support for editors: the language server, and the colours of a model's text."""
