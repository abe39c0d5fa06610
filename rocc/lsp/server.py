"""The language server: the protocol's messages, and the open files that they are about."""

from __future__ import annotations

import os
import sys
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.exceptions import JsonRpcInvalidRequest
from pygls.lsp.server import LanguageServer
from pygls.protocol import LanguageServerProtocol
from pygls.uris import to_fs_path

from rocc import __version__
from rocc.api.inputs import Inputs
from rocc.lsp import words
from rocc.lsp.checking import Problem
from rocc.lsp.colours import coloured
from rocc.lsp.document import Document
from rocc.lsp.outline import Outline
from rocc.lsp.workers import Check, CheckPool

_HOVER_WAIT = 2.0  # seconds after an edit for which a hover waits for sizes
_SEVERITIES = {"error": types.DiagnosticSeverity.Error, "warning": types.DiagnosticSeverity.Warning}
_ICONS = {
    "keyword": types.CompletionItemKind.Keyword,
    "function": types.CompletionItemKind.Function,
    "value": types.CompletionItemKind.EnumMember,
    "set": types.CompletionItemKind.Enum,
    "param": types.CompletionItemKind.Constant,
}
_COLOURS = ["comment", "string", "number", "keyword", "function"]  # the protocol has the same names for these


class OpenFile:
    """One version of a text, and its check."""

    def __init__(self, server: RomServer, uri: str, text: str, version: int) -> None:
        path = (
            Path(to_fs_path(uri) or uri) if uri.startswith("file:") else Path(server.workspace.root_path or "", "new")
        )
        self.text, self.version = text, version
        self.document = Document(str(path), text, server.workspace.position_codec.client_num_units)
        self.inputs = Inputs(self.document.source, path.parent)
        self.check = Check(self.inputs, server.workers, partial(server.publish, uri, self))

    @cached_property
    def outline(self) -> Outline:
        """The definitions in this file."""
        with self.inputs.limited():
            return Outline(self.document.source)


class _Protocol(LanguageServerProtocol):
    """The protocol, with the behaviour after `shutdown` mended."""

    def handle_message(self, message: Any) -> None:
        """Handle a message.

        After `shutdown`, pygls would leave a request without the error that the protocol asks for.
        """
        if self._shutdown and hasattr(message, "method") and hasattr(message, "id"):
            error = JsonRpcInvalidRequest("the server was shut down")
            self._send_response(message.id, error=error.to_response_error())
        else:
            super().handle_message(message)


class RomServer(LanguageServer):
    """The language server, with its open files."""

    def __init__(self) -> None:
        super().__init__("rocc", __version__, types.TextDocumentSyncKind.Full, protocol_cls=_Protocol)
        self.workers, self.files = CheckPool(), dict[str, OpenFile]()
        self.marked: set[str] = set()  # the files in which the editor shows problems
        self.was_shut_down = False

    def read(self, uri: str, text: str, version: int) -> None:
        """Take a file's new text, and start to check it."""
        if uri in self.files:
            self.files[uri].check.drop()
        self.files[uri] = OpenFile(self, uri, text, version)
        self.files[uri].check.start()

    def publish(self, uri: str, file: OpenFile, problems: list[Problem], is_final: bool) -> None:
        """Send a file's problems to the editor."""
        if not is_final and not problems and uri not in self.marked:
            return  # an empty list would say too early that all is well
        (self.marked.add if problems else self.marked.discard)(uri)
        diagnostics = [
            types.Diagnostic(file.document.range(start, end), message, _SEVERITIES[severity], source="rocc")
            for start, end, severity, message in problems
        ]
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, diagnostics, file.version))


def _opened(ls: RomServer, params: types.DidOpenTextDocumentParams) -> None:
    """Check a file that was opened."""
    ls.read(params.text_document.uri, params.text_document.text, params.text_document.version)


def _changed(ls: RomServer, params: types.DidChangeTextDocumentParams) -> None:
    """Check a file that was edited."""
    uri = params.text_document.uri
    ls.read(uri, ls.workspace.get_text_document(uri).source, params.text_document.version)


def _saved(ls: RomServer, params: types.DidSaveTextDocumentParams) -> None:
    """Check a file again when it is saved."""
    if file := ls.files.get(params.text_document.uri):  # its data files may have changed
        ls.read(params.text_document.uri, file.text, file.version)


def _data_changed(ls: RomServer, params: types.DidChangeWatchedFilesParams) -> None:
    """Check again each model that names a changed data file."""
    for uri, file in list(ls.files.items()):
        if any(Path(to_fs_path(change.uri) or change.uri).name in file.text for change in params.changes):
            ls.read(uri, file.text, file.version)


def _closed(ls: RomServer, params: types.DidCloseTextDocumentParams) -> None:
    """Drop a closed file and its problems."""
    if file := ls.files.pop(params.text_document.uri, None):
        file.check.drop()
        ls.publish(params.text_document.uri, file, [], True)


def _shut_down(ls: RomServer, params: None) -> None:
    """Record that the editor asked to shut down."""
    ls.was_shut_down = True


def _hover(ls: RomServer, params: types.HoverParams) -> types.Hover | None:
    """Describe the name under the pointer."""
    file = ls.files.get(params.text_document.uri)
    if not file or not (mention := file.outline.at(file.document.offset(params.position))):
        return None
    if found := mention.definition:
        extent = None if found.kind == "index" else file.check.extents(_HOVER_WAIT).get(found.span.start)
        comment = "" if found.kind == "index" else found.comment
        lines = [found.heading, "# " + ", ".join(filter(None, [words.KINDS[found.kind], extent]))]
        if comment:
            lines.append(f"# {comment}")
    elif mention.is_call and (meaning := words.function(mention.span.text)):
        lines = [f"{mention.span.text}(...)", f"# {meaning}"]
    else:
        return None
    # In a block of code, users' text is never read as Markdown.
    content = types.MarkupContent(types.MarkupKind.Markdown, "\n".join(["```rom", *lines, "```"]))
    return types.Hover(content, file.document.range(mention.span.start, mention.span.end))


def _definition(ls: RomServer, params: types.DefinitionParams) -> types.Location | None:
    """Find where a name is declared."""
    file = ls.files.get(params.text_document.uri)
    mention = file and file.outline.at(file.document.offset(params.position))
    if not file or not mention or not mention.definition:
        return None
    _, start, end = mention.definition.span
    return types.Location(params.text_document.uri, file.document.range(start, end))


def _completion(ls: RomServer, params: types.CompletionParams) -> types.CompletionList:
    """Offer the words that can be typed here."""
    file = ls.files.get(params.text_document.uri)
    offers = words.offers(file.outline, file.document.offset(params.position)) if file else []
    items = [
        types.CompletionItem(word, kind=_ICONS.get(kind, types.CompletionItemKind.Variable), detail=detail or None)
        for word, kind, detail in offers
    ]
    return types.CompletionList(is_incomplete=False, items=items)


def _colours(ls: RomServer, params: types.SemanticTokensParams) -> types.SemanticTokens:
    """Return the semantic tokens of a file.

    For editors that read no TextMate grammar. Each piece is placed relative to the one before.
    """
    data, last = list[int](), types.Position(0, 0)
    if file := ls.files.get(params.text_document.uri):
        for start, end, kind in coloured(file.document.source.text):
            if kind in _COLOURS:
                here = file.document.position(start)
                column = here.character - (last.character if here.line == last.line else 0)
                length = file.document.position(end).character - here.character
                data += [here.line - last.line, column, length, _COLOURS.index(kind), 0]
                last = here
    return types.SemanticTokens(data)


def serve() -> int:
    """Serve on standard input and output until the editor leaves, and return the exit code."""
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing but the protocol reaches the editor
    os.environ["PYTHONSAFEPATH"] = "1"  # so that workers import nothing from the folder that the editor has open
    server = RomServer()
    server.feature(types.TEXT_DOCUMENT_DID_OPEN)(_opened)
    server.feature(types.TEXT_DOCUMENT_DID_CHANGE)(_changed)
    server.feature(types.TEXT_DOCUMENT_DID_SAVE)(_saved)
    server.feature(types.TEXT_DOCUMENT_DID_CLOSE)(_closed)
    server.feature(types.WORKSPACE_DID_CHANGE_WATCHED_FILES)(_data_changed)
    server.feature(types.SHUTDOWN)(_shut_down)
    # Questions are answered in threads, since a long text takes a while to parse.
    server.feature(types.TEXT_DOCUMENT_HOVER)(server.thread()(_hover))
    server.feature(types.TEXT_DOCUMENT_DEFINITION)(server.thread()(_definition))
    server.feature(types.TEXT_DOCUMENT_COMPLETION)(server.thread()(_completion))
    legend = types.SemanticTokensLegend(_COLOURS, [])
    server.feature(types.TEXT_DOCUMENT_SEMANTIC_TOKENS_FULL, legend)(server.thread()(_colours))
    server.start_io(sys.stdin.buffer, output)
    server.workers.is_closing = True
    for file in server.files.values():
        file.check.drop()
    for file in server.files.values():
        file.check.join()
    return 0 if server.was_shut_down else 1
