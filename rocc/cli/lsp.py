"""`rocc lsp`."""

from __future__ import annotations

from argparse import Namespace

from rocc.api.extras import require


def run(options: Namespace) -> int:
    """Start the language server."""
    require("pygls", "rocc lsp")
    from rocc.lsp.server import serve

    return serve()
