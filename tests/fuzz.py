"""Mutate models, their data and files to import, and look for tracebacks and hangs.

`python tests/fuzz.py [SECONDS] [SEED]`
"""

import contextlib
import io
import json
import random
import re
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import openpyxl
from helpers import MODELS

from rocc.cli import main

TOKEN = re.compile(r'"[^"\n]*"|\w+(?:\.\d+)?|<=|>=|==|\.\.|\S')
TEXTS = [re.sub(r"#.*|expect .*", "", path.read_text("utf-8")) for path in sorted(MODELS.glob("*.rom"))]
ODD = [
    "0",
    "-1",
    "0.5",
    "1e308",
    "1e-320",
    "inf",
    "-inf",
    '""',
    '"a"',
    "()",
    "[]",
    "{}",
    "1..0",
    "(1, 2)",
    "[1, 2]",
    "\0",
    "²",
]
CALLS = ["E", "P", "abs", "max", "min", "sum", "sqrt", "exp", "log", "norm1", "norm2", "norminf", "card", "std", "SMOS"]
WORDS = sorted({word for text in TEXTS for word in TOKEN.findall(text)})
OPTIONS = [f"rule={rule}" for rule in ("linear", "deflected", "multideflected", "scenario")]
OPTIONS += [f"bounds={name}" for name in ("support", "mgf", "sdp", "deviation", "covariance")] + [
    "samples=3",
    "presolve=none",
]
BYTES = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"\t",
    b"\0",
    b"\xff",
    b"\xff\xfe",
    b"%",
    b"-",
    b"1e999",
    b"[",
    b"{",
    b"null",
    b"sep=",
]
COMMANDS = [["check"]] * 5 + [
    ["explain"],
    ["solve", "--verify", "--time-limit", "1"],
    ["solve", "--json", "--time-limit", "1"],
]
COMMANDS.append(["simulate", "-n", "100", "--time-limit", "1"])
GIVEN = {"I": ["a", 2], "n": 2, "p": [["a", 1, 2.5], [2, 2, 1]], "q": {"a": 1, "2": 3}}
READER = """set I; param n; param p[I, 1..n] default 0; param q[I]; param r[I] from "d.xlsx";
    minimize f: sum(p[i, 1] + q[i] + r[i] for i in I);"""
IMPORTS = Path(__file__).parent / "importing" / "files"
IMPORT_EVERY = 4  # one mutant in so many is a file to import
STOCH_FILES = sorted(path.name for path in IMPORTS.glob("*.sto"))
FIELDS = sorted({word for path in IMPORTS.iterdir() for word in path.read_text().split()})
FIELDS += ["NORMAL", "UNIFORM", "MULTIPLY", "FX", "LO", "MI", "NODE", "0", "-1", "1e30", "1e-30", "=A1", '"', "\\", "$"]


def mutated_model(text, rng):
    """Most changes keep the syntax, so that they reach the later stages."""
    for _ in range(rng.choice([1, 1, 2, 3])):
        words = list(TOKEN.finditer(text))
        at, lines = rng.choice(words), text.splitlines()
        alike = [
            w[0] for w in words if (w[0][0].isalpha(), w[0][0].isdigit()) == (at[0][0].isalpha(), at[0][0].isdigit())
        ]
        if rng.random() < 0.25:
            donor = rng.choice(rng.choice([text, rng.choice(TEXTS)]).splitlines())
            lines[rng.randrange(len(lines))] = rng.choice(["", donor])
            text = "\n".join(lines)
            continue
        new = ["", at[0] * 2, rng.choice(WORDS), f"{rng.choice(CALLS)}({at[0]})", f"-{at[0]}", rng.choice(alike)]
        if rng.random() < 0.4 and (numbers := [w for w in words if w[0][0].isdigit()]):
            at, new = rng.choice(numbers), ODD
        text = f"{text[: at.start()]} {rng.choice(new)} {text[at.end() :]}"
    return text


def mutated_bytes(raw, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(raw) + 1)
        raw = raw[:at] + rng.choice([*BYTES, b"", raw[at : at + 30]]) + raw[at + rng.choice([0, 1, 5, len(raw)]) :]
    return raw


def mutated_fields(text, rng):
    """Most changes put a field or a line where another belongs."""
    lines = text.splitlines()
    for _ in range(rng.choice([1, 1, 2, 3])):
        at, other = rng.randrange(len(lines)), rng.choice(lines)
        if rng.random() < 0.3 or not lines[at].strip():
            lines[at] = rng.choice(["", other, f"{lines[at]}\n{other}"])
            continue
        old = rng.choice(lines[at].split())
        alike = [word for word in text.split() if word[0].isalpha() == old[0].isalpha()]
        new = rng.choice(["", rng.choice(FIELDS), rng.choice(alike or FIELDS), rng.choice(alike or FIELDS)])
        everywhere = rng.random() < 0.2
        lines = [line.replace(old, new) if everywhere or i == at else line for i, line in enumerate(lines)]
    return "\n".join(lines)


def attempt_import(seed, folder):
    """Import one mutant, and return the exit code. A model that is written must compile; else none may be written."""
    rng, model = random.Random(seed), folder / "imported.rom"
    names = ["store.cor", rng.choice(["store.tim", "explicit.periods"]), rng.choice(STOCH_FILES)]
    names = names if rng.random() < 0.8 else [rng.choice(["feed.mps", "shop.lp"])]
    paths = [Path(shutil.copy(IMPORTS / name, folder)) for name in names]
    victim = rng.choice([*paths, paths[-1]])
    if rng.random() < 0.8:
        victim.write_text(mutated_fields(victim.read_text(), rng))
    else:
        victim.write_bytes(mutated_bytes(victim.read_bytes(), rng))
    model.unlink(missing_ok=True)
    flags = ["--vary", "0.01"] * (len(paths) == 1)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        code = main(["import", *map(str, paths), "-o", str(model), "--force", *flags])
        assert model.exists() == (code == 0)
        assert code or main(["compile", str(model)]) == 0, said.getvalue()
    return code


def attempt(seed, folder, command=("check",)):
    """Run a command on one mutant. Returns the exit code, and what was said on standard error."""
    rng, flags = random.Random(seed), []
    shutil.copytree(MODELS / "data", folder / "data", dirs_exist_ok=True)
    if (kind := rng.random()) < 0.75:
        text = mutated_model(rng.choice(TEXTS), rng)
        flags = ["--set", rng.choice(OPTIONS)] * (rng.random() < 0.3)
    elif kind < 0.9:
        file = rng.choice(sorted((folder / "data").iterdir()))
        file.write_bytes(mutated_bytes(file.read_bytes(), rng))
        text = next(text for text in TEXTS if file.name in text)
    else:
        book, text, flags = openpyxl.Workbook(), READER, ["--data", str(folder / "d.json")]
        for row in ["i", "r"], ["a", rng.choice([1, 1, None, True, "=1", "x"])], [2, 2]:
            book.active.append(row)
        book.save(folder / "d.xlsx")
        (folder / "d.json").write_text(json.dumps(GIVEN))
        file = folder / rng.choice(["d.json", "d.json", "d.xlsx"])
        file.write_bytes(mutated_bytes(file.read_bytes(), rng))
    (folder / "m.rom").write_text(text, "utf-8")
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        return main([*command, str(folder / "m.rom"), "--max-size", "500000", *flags]), said.getvalue()


def run(seconds=300, first=1000):
    def hang(*_):
        raise TimeoutError("no answer in 20 s")

    signal.signal(signal.SIGALRM, hang)
    warnings.filterwarnings("error", category=RuntimeWarning, module="rocc")
    end, seed, failures = time.monotonic() + seconds, first, 0
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            signal.alarm(20)
            try:
                if seed % IMPORT_EVERY:
                    attempt(seed, Path(folder), COMMANDS[seed % len(COMMANDS)])
                else:
                    attempt_import(seed, Path(folder))
            except Exception:
                failures += 1
                print(f"seed {seed}:", traceback.format_exc(limit=-2))
            seed += 1
    signal.alarm(0)
    print(f"{seed - first:,} mutants, {failures} failures")
    return failures > 0


if __name__ == "__main__":
    sys.exit(run(*map(int, sys.argv[1:])))
