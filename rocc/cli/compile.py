"""`rocc compile`."""

from __future__ import annotations

import time
from argparse import Namespace

from rocc.api import Model
from rocc.cli import common
from rocc.conic.program import KINDS
from rocc.errors import ModelError, printable
from rocc.formats import export
from rocc.results.text import columns
from rocc.solvers import registry
from rocc.solvers.process import terminable


def run(options: Namespace) -> int:
    settings, started = common.settings(options), time.perf_counter()
    inputs = common.inputs(options.model, options)
    kind = export.kind(options.output) if options.output else None
    if (options.names and not kind) or (options.dialect != "default" and kind != "mps"):
        raise ModelError("--names needs -o FILE" if options.names and not kind else "--dialect needs -o FILE.mps")
    common.check_output(options.output, options, [inputs])
    common.check_output(options.names, options, [inputs], (".csv",))
    compilation = Model(inputs)._compilation
    with inputs.limited():
        program = registry.with_fallback(compilation.export, settings)
        seconds = {"compile": time.perf_counter() - started}
        if options.output:
            with terminable():
                notes = export.write(program, options.output, options.dialect, options.names)
            for note in notes:
                common.log.warning("note: %s", printable(note))
            seconds["write"] = time.perf_counter() - started - seconds["compile"]
    cones = {kind: int(count) for kind, count in zip(KINDS, program.cones.counts, strict=True)}
    guarantee = compilation.trace().guarantee()
    if options.json:
        found = {"format": 1, "size": program.size, "cones": cones, "integer": int(program.integer.sum())}
        print(common.as_json(found | {"guarantee": guarantee, "seconds": seconds}))
        return 0
    rows = [["size", ", ".join(f"{count:,} {name}" for name, count in program.size.items())]]
    rows.append(["cones", ", ".join(f"{count:,} {kind}" for kind, count in cones.items() if count) or "none"])
    rows += [["integer", f"{program.integer.sum():,} columns"]] * bool(program.integer.any())
    rows += [
        ["guarantee", guarantee],
        ["time", ", ".join(f"{value:.3f} s to {name}" for name, value in seconds.items())],
    ]
    print("\n".join(columns(rows + [["wrote", str(options.output)]] * bool(options.output))))
    return 0
