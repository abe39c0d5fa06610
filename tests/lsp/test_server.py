"""The language server, driven over its pipes by pygls's own client."""

import asyncio
import collections
import contextlib
import os
import sys

import psutil
import pytest
from helpers import ROOT
from lsprotocol import types
from pygls.exceptions import JsonRpcInvalidRequest
from pygls.lsp.client import LanguageClient

PATIENCE = 120  # seconds before a test gives up; nothing is expected to take that long
MODEL = """\
set Plants = {"north", "south"};
param cap[Plants, 1..3] from "cap.csv";  # tonnes a day
random demand in [1, 2];
var make[p in Plants, t in 1..3] in [0, cap[p, t]];
subject to make[t in 1..3]: sum(make[p, t] for p in Plants) >= demand;
minimize cost: sum(make[p, t] for p in Plants for t in 1..3);
expect cost == 6;
"""


class Editor:
    """One server for all tests, as an editor keeps one for all its files."""

    def __init__(self, folder):
        self.folder, self.loop, self.texts = folder, asyncio.new_event_loop(), {}
        self.client, self.published = LanguageClient("test", "1"), collections.defaultdict(asyncio.Queue)
        self.client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda p: self.published[p.uri].put_nowait(p))
        self.wait(self.client.start_io(sys.executable, "-m", "rocc", "lsp", cwd=ROOT))
        self.wait(self.client.initialize_async(types.InitializeParams(types.ClientCapabilities())))

    def wait(self, work):
        return self.loop.run_until_complete(asyncio.wait_for(work, PATIENCE))

    def uri(self, name):
        return (self.folder / name).as_uri()

    def type(self, name, text):
        uri, version = self.uri(name), self.texts.get(name, ("", 0))[1] + 1
        self.texts[name] = text, version
        if version == 1:
            item = types.TextDocumentItem(uri, "rom", version, text)
            self.client.text_document_did_open(types.DidOpenTextDocumentParams(item))
        else:
            change = types.TextDocumentContentChangeWholeDocument(text)
            document = types.VersionedTextDocumentIdentifier(version, uri)
            self.client.text_document_did_change(types.DidChangeTextDocumentParams(document, [change]))

    def problems(self, name, count):
        """The diagnostics of the latest text, once there are this many."""
        while True:
            found = self.wait(self.published[self.uri(name)].get())
            if found.version == self.texts[name][1] and len(found.diagnostics) == count:
                return found.diagnostics

    def ask(self, what, name, after):
        """Ask with the cursor just after the first occurrence of some text."""
        text = self.texts[name][0]
        before = text[: text.index(after) + len(after)].split("\n")
        place = types.Position(len(before) - 1, len(before[-1].encode("utf-16-le")) // 2)
        kind = {"hover": types.HoverParams, "definition": types.DefinitionParams, "completion": types.CompletionParams}
        params = kind[what](text_document=types.TextDocumentIdentifier(self.uri(name)), position=place)
        return self.wait(getattr(self.client, f"text_document_{what}_async")(params))

    def leave(self):
        self.wait(self.client.shutdown_async(None))
        self.client.exit(None)
        self.wait(self.client.stop())
        self.loop.close()


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    (folder / "cap.csv").write_text("plant,1,2,3\nnorth,4,5,6\nsouth,7,8,9\n")
    editor = Editor(folder)
    editor.type("m.rom", MODEL)
    editor.problems("m.rom", 0)
    yield editor
    editor.leave()


def place(found):
    return found.range.start.line, found.range.start.character, found.range.end.character


def test_errors_come_and_go_as_the_user_types(editor):
    editor.type("a.rom", "var order >= 0;\nminimize f: ordre;\nvar;")
    unknown, broken = editor.problems("a.rom", 2)
    assert (place(unknown), unknown.severity, place(broken)[0]) == ((1, 12, 17), types.DiagnosticSeverity.Error, 2)
    assert unknown.message == "unknown name 'ordre'\nhint: did you mean 'order'?"
    editor.type("a.rom", "var order >= 0;\nparam spare = 1;\nminimize f: order;")
    (unused,) = editor.problems("a.rom", 1)
    assert (place(unused), unused.severity) == ((1, 6, 11), types.DiagnosticSeverity.Warning)


def test_an_error_that_shows_only_in_compiling(editor, cli):
    text = "random z in [0, 1]; recourse y >= 0;\nminimize f: z * y;"
    editor.type("b.rom", text)
    (found,) = editor.problems("b.rom", 1)
    said = f"b.rom:2:{found.range.start.character + 1}: error: {found.message.splitlines()[0]}"
    assert said in cli("check", "b.rom", files={"b.rom": text}).err


def test_places_count_as_the_editor_does(editor):
    line = 'set S = {"😀", "e\u0301"}; var x[S]; minimize f: sum(x[s] for s in S) + '
    editor.type("c.rom", "\ufeff# one\u2028line\r\n" + line + "lost;\r\n")
    (found,) = editor.problems("c.rom", 1)
    assert place(found) == (1, len(line) + 1, len(line) + 5)
    assert place(editor.ask("definition", "c.rom", "sum(x")) == (1, line.index("x[S]") + 1, line.index("x[S]") + 2)


@pytest.mark.parametrize(
    ("after", "words"),
    [
        ("sum(ma", ["var make[p in Plants, t in 1..3]", "a variable", "6 elements (2 × 3)"]),
        ("[0, cap", ["a parameter", "from 4 to 9", "tonnes a day"]),
        ("for p in Pl", ['a set, 2 members: "north", "south"']),
        ("subject to ma", ["a constraint, 3 elements"]),
        ("sum(make[p", ["p in Plants", "an index"]),
        (": su", ["a function"]),
    ],
)
def test_hover(editor, after, words):
    text = editor.ask("hover", "m.rom", after).contents.value
    assert [word for word in words if word not in text] == []


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        (">= dem", (2, 7, 13)),
        ("sum(ma", (3, 4, 8)),
        ("sum(make[p, t", (4, 16, 17)),
        ("sum(make[p", (4, 47, 48)),
        ("expect co", (5, 9, 13)),
        ("# ton", None),
        ('"cap', None),
    ],
)
def test_go_to_definition(editor, after, expected):
    found = editor.ask("definition", "m.rom", after)
    assert (found and place(found)) == expected


@pytest.mark.parametrize(
    ("typed", "offered", "withheld"),
    [
        ("let left[day in 1..3] = ", {"make", "day", "CVaR", "if"}, set()),
        ("option ru", {"rule", "tighten"}, {"make"}),
        ("option rule = ", {"deflected", "optimal"}, {"make"}),
        ("random w ~ ", {"normal"}, {"sum"}),
        ("# a rem", set(), {"make"}),
    ],
)
def test_completion_in_a_statement_that_is_half_written(editor, typed, offered, withheld):
    editor.type("d.rom", MODEL + typed)
    labels = {item.label for item in editor.ask("completion", "d.rom", typed).items}
    assert (offered - labels, withheld & labels) == (set(), set())


def test_colours(editor):
    editor.type("e.rom", "var x; # é\nlet y = abs(2);")
    params = types.SemanticTokensParams(types.TextDocumentIdentifier(editor.uri("e.rom")))
    data = editor.wait(editor.client.text_document_semantic_tokens_full_async(params)).data
    assert list(data) == [0, 0, 3, 3, 0, 0, 7, 3, 0, 0, 1, 0, 3, 3, 0, 0, 8, 3, 4, 0, 0, 4, 1, 2, 0]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_a_check_that_never_ends_blocks_nothing(editor):
    os.mkfifo(editor.folder / "never.csv")  # reading it waits for a writer
    editor.type("slow.rom", 'param p[1..2] from "never.csv";\nvar x >= p[1];\nvar;')
    assert place(editor.problems("slow.rom", 1)[0])[0] == 2
    assert "param p[1..2]" in editor.ask("hover", "slow.rom", ">= p").contents.value
    editor.type("other.rom", "minimize f: y;")
    assert "'y'" in editor.problems("other.rom", 1)[0].message
    editor.type("slow.rom", "var x >= 0; minimize f: x;")
    editor.problems("slow.rom", 0)


def test_it_outlives_its_workers(editor):
    (server,) = (each for each in psutil.Process().children() if each.cmdline()[-1:] == ["lsp"])
    for worker in server.children():
        with contextlib.suppress(psutil.Error):
            if "spawn_main" in " ".join(worker.cmdline()):
                worker.kill()
                while worker.status() != psutil.STATUS_ZOMBIE:
                    editor.wait(asyncio.sleep(0.01))
    editor.type("f.rom", "minimize f: y;")
    assert "'y'" in editor.problems("f.rom", 1)[0].message


def test_without_pygls_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygls", None)
    run = cli("lsp")
    assert (run.code, "pip install pygls" in run.err) == (2, True)


def test_a_request_after_shutdown_is_invalid(tmp_path):
    editor = Editor(tmp_path)
    editor.type("m.rom", MODEL)
    editor.wait(editor.client.shutdown_async(None))
    with pytest.raises(JsonRpcInvalidRequest):
        editor.ask("hover", "m.rom", "var ma")
    editor.client.exit(None)
    editor.wait(editor.client.stop())
    editor.loop.close()
