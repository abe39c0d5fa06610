"""The values of options, from the model's text or from outside."""

from __future__ import annotations

from collections.abc import Sequence

from rocc.errors import ModelError, Source, Span, located, suggest
from rocc.frontend.data.text import normalise
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.parser import parse_fragment
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.model import BOUNDS, METHODS, PRESOLVE, RULES, RULES_BY_SCENARIO, Choice, Options, Rule
from rocc.model.ir.trace import Trace

NAMES = ("rule", "bounds", "samples", "seed", "restarts", "exponential", "presolve", "method", "tighten")
_WORDS = {"rule": RULES, "exponential": ("cones", "second_order"), "method": METHODS}


def apply(ev: Evaluator, options: Options, name: Node, value: Node) -> Options:
    """Return the options with one more set."""
    key = name.value
    if key not in NAMES:
        hint = suggest(key, NAMES) or "the options are " + ", ".join(NAMES)
        raise ModelError(f"unknown option '{key}'", name.span, hint)
    options = options._replace(spans={**options.spans, key: value.span})
    if key == "bounds":
        return options._replace(bounds=choice(_joined(value)))
    if key == "presolve":
        return options._replace(presolve=_steps(value))
    if key == "rule" and (value.kind == "sum" or (value.kind == "string" and "+" in value.value)):
        return options._replace(rule=Rule(_rule_by_scenario(value)))
    if key in _WORDS:
        words = {"rule": options.rule, "exponential": options.exponential, "method": options.method}
        words[key] = _word(value, _WORDS[key], key)
        return options._replace(rule=Rule(words["rule"]), exponential=words["exponential"], method=words["method"])
    if key == "tighten" and value.kind == "name" and not ev.scope.mentions(value.value):
        raise ModelError(f"tighten is a gap, not '{value.value[:40]}'", value.span, "write 0.001 for 0.1%")
    number = ev.numbers(value, Frame(), key, finite=True)[0]
    if key == "tighten":
        if number < 0:
            raise ModelError(f"tighten is a gap that is not negative, not {number:g}", value.span)
        return options._replace(tighten=float(number))
    if number < 0 or number % 1:
        raise ModelError(f"{key} is a whole number that is not negative, not {number:g}", value.span)
    counts = {"samples": options.samples, "seed": options.seed, "restarts": options.restarts, key: int(number)}
    return options._replace(samples=counts["samples"], seed=counts["seed"], restarts=counts["restarts"])


def for_several_objectives(options: Options, trace: Trace) -> Options:
    """Restrict the options to those that work with several objectives."""
    if options.rule is Rule.OPTIMAL:
        raise ModelError("rule = optimal takes a model with one objective", options.spans.get("rule"))
    if options.method == "decomposed":
        trace.warn(
            "this model is solved as one program, without decomposition: it has several objectives",
            options.spans.get("method"),
        )
    return options._replace(method="whole")


def parsed(name: str, value: object) -> Node:
    """An option's value from Python or JSON, as if it had been typed."""
    if name == "tighten" and not isinstance(value, list | tuple | set):
        return gap(str(value))
    text = "+".join(map(str, value)) if isinstance(value, list | tuple | set) else str(value)
    return setting(f"{name}={text}", "option")[1]


def setting(text: str, flag: str = "--set") -> tuple[str, Node]:
    """The name and the value in `name=value`."""
    name, equals, _ = text.partition("=")
    source = Source(flag, text)
    if not equals or not name.strip():
        raise ModelError("expected name=value", Span(source, 0, len(text)))
    with located(Span(source, 0, len(text))):
        return normalise(name.strip()), parse_fragment(source, "value", len(name) + 1)


def gap(text: str) -> Node:
    """The value of `--tighten`: a number, or a percentage."""
    span = Span(Source("--tighten", text), 0, len(text))
    try:
        return Node("number", span, float(text.strip().removesuffix("%")) / (100 if text.strip()[-1] == "%" else 1))
    except ValueError:
        raise ModelError(f"tighten is a gap, not '{text[:40]}'", span, "write 0.001 or 0.1%") from None


def choice(nodes: Sequence[Node]) -> Choice:
    """Read a list of bounds to use."""
    names = frozenset(_word(node, ("auto", *BOUNDS), "bound") for node in nodes)
    if "auto" in names and len(names) > 1:
        raise ModelError("'auto' cannot be joined with other bounds", nodes[0].span.to(nodes[-1].span))
    return Choice(names - {"auto"}, nodes[0].span.to(nodes[-1].span))


def _rule_by_scenario(value: Node) -> str:
    """Read a rule such as `scenario + linear`."""
    text = value.value if value.kind == "string" else value.span.text
    rule = " + ".join(sorted((word.strip() for word in text.split("+")), key=lambda word: word != "scenario"))
    if rule not in RULES_BY_SCENARIO:
        raise ModelError(f"unknown rule '{text[:40]}'", value.span, "choose among " + ", ".join(RULES_BY_SCENARIO))
    return rule


def _joined(value: Node) -> Sequence[Node]:
    """List the words of a tuple or a sum."""
    return value.children if value.kind == "tuple" or (value.kind == "sum" and "-" not in value.value) else [value]


def _steps(value: Node) -> frozenset[str]:
    """Read `all`, `none`, or steps joined by `+` and `-`."""
    nodes = value.children if value.kind in ("sum", "tuple") else [value]
    steps: set[str] = set()
    for sign, node in zip(["+", *(value.value if value.kind == "sum" else "+" * len(nodes))], nodes, strict=False):
        word = _word(node, ("all", "none", *PRESOLVE), "presolve step")
        named = {"all": set(PRESOLVE), "none": set()}.get(word, {word})
        steps = steps | named if sign == "+" else steps - named
    return frozenset(steps)


def _word(node: Node, allowed: Sequence[str], what: str) -> str:
    """Read a word, which must be one of those allowed."""
    word = node.value if node.kind in ("name", "string") else node.span.text
    if word not in allowed:
        hint = suggest(word, allowed) or "choose among " + ", ".join(allowed)
        raise ModelError(f"unknown {what} '{word[:40]}'", node.span, hint)
    return str(word)
