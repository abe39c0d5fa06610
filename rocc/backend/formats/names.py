"""Names for rows and columns that every MPS reader takes for what they are, and the map back from them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from rocc.backend.formats.lines import counting
from rocc.common.arrays import Array, Ints, Label, distinct, runs
from rocc.common.origins import Origins

LONGEST = 200  # readers fail, or confuse names, past 255
_KEYWORDS = re.compile(
    r"name|obj(sense?|name|ective)?|rows|columns|rhs|ranges|bounds?|bnd|endata|marker|m(ax|in)(imi[sz]e)?|sos|sets|free|inf(inity)?|nan"
    r"|q(c?matrix|section)|quadobj|csection|indicators|lazycons|usercuts|gencons|pwl\w*|(delayed|model)\w*|scenarios|e\d*",
    re.IGNORECASE,
)


@cache
def _safe(label: Label) -> str:
    """Reduce a label to characters that every reader takes."""
    text = unicodedata.normalize("NFKD", str(label))
    return re.sub(r"[^A-Za-z0-9_.-]", "_", "".join(c for c in text if not unicodedata.combining(c)))


def names(origins: Origins, tags: Ints, longest: int = LONGEST) -> Array:
    """The first with a tag is called `ship[1,north]`; later ones, and look-alikes, get `~2`, `~3` and so on."""
    used, which = np.unique(tags, return_inverse=True)
    number, bases = origins.numbers(used), ["aux"] * int((used < 0).sum())
    for at in np.unique(number[number >= 0]).tolist():
        statement = origins.statements[at]
        name, keys = _safe(statement.name), statement.keys[used[number == at] - statement.tag]
        if not keys.shape[1]:
            bases.append(name[:longest] + ("_" if _KEYWORDS.fullmatch(name) else ""))
            continue
        columns = (np.unique(column, return_inverse=True) for column in keys.T)
        labels = [
            np.array(list(map(_safe, origins.strings.labels(codes))), object)[place].tolist()
            for codes, place in columns
        ]
        bases += [f"{name}[{key}]"[:longest] for key in map(",".join, zip(*labels, strict=True))]
    first = {base: at for at, base in enumerate(bases)}
    group = np.fromiter(map(first.__getitem__, bases), np.int64, len(bases))[which]
    count = np.empty(len(tags), np.int64)
    count[np.argsort(group, kind="stable")] = runs(np.bincount(distinct(group)[1]))[1]
    suffix = "~" + counting(int(count.max(initial=0)) + 2)[1:]
    suffix[0] = ""
    return np.asarray(np.array(bases, object)[which] + suffix[count])


def legend(origins: Origins, kind: str, tags: Ints, written: Array) -> Iterator[list[Any]]:
    """For each row or column: its kind, number and name, then its statement, that statement's line, and its labels."""
    number = origins.numbers(tags)
    known = {
        at: (s.name, s.span.line, origins.indices(s))
        for at in np.unique(number[number >= 0]).tolist()
        for s in [origins.statements[at]]
    }
    for position, (tag, at, name) in enumerate(zip(tags.tolist(), number.tolist(), written.tolist(), strict=True)):
        source = [*known[at][:2], *known[at][2][tag - origins.statements[at].tag]] if at >= 0 else []
        yield [kind, position, name, *source]
