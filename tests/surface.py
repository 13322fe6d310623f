"""What callers can depend on: names, signatures, flags, keys of the output and C declarations.

`python tests/surface.py > tests/data/surface-VERSION.json` records it for a release.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import haarloss as hl
from haarloss._cli import main
from haarloss._cli.arguments import build_parser

BOOK = "id,exposure,pd,lgd,rho\na,100,0.01,0.5,0.2\nb,250,0.02,0.4,0.15\n"


def python_names():
    """Each public name with its parameters as [name, kind, default]; None if it takes none."""
    book = hl.Portfolio([1.0, 2.0], 0.01, rho=0.2, ids=["a", "b"])
    loss = hl.loss_distribution(book)
    slopes, moved = loss.sensitivities(0.995), hl.compare(loss, loss)
    named = {name: getattr(hl, name) for name in hl.__all__}
    named |= {f"basel.{name}": getattr(hl.basel, name) for name in hl.basel.__all__}
    results = {
        "Portfolio": book,
        "LossDistribution": loss,
        "Contributions": loss.contributions(0.99),
        "Concentration": loss.concentration(0.99),
        "HaarApproximation": hl.haar_approximation(book, 4),
        "MigrationPortfolio": hl.MigrationPortfolio([0, 1], [0.9, 0.1], rho=0.2),
        "Sensitivities": slopes,
        "Derivatives": slopes.value_at_risk,
        "Incremental": loss.incremental(book, 0.995),
        "Comparison": moved,
        "Bridge": moved.value_at_risk,
        "error()": loss.error(0.99),
        "run_batch()[name]": hl.run_batch({"book": book})["book"],
    }
    for owner, result in results.items():
        for name in dir(result):
            if not name.startswith("_") or name == "__len__":
                named[f"{owner}.{name}"] = getattr(result, name)
    return {name: _parameters(name, value) for name, value in named.items()}


def _parameters(name, value):
    """Callers build books and may build records. The library builds all other classes."""
    built = name.endswith("Portfolio") or (
        inspect.isclass(value) and dataclasses.is_dataclass(value)
    )
    if not (built or inspect.isroutine(value)):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(value).parameters.values()
    ]


def flags(parser=None, command="haarloss"):
    """Each flag and argument with how it is given and its default."""
    found = {}
    for action in (parser or build_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, own in action.choices.items():
                found |= flags(own, name)
            continue
        for flag in action.option_strings or [action.metavar]:
            repeats = isinstance(action, argparse._AppendAction)
            found[f"{command} {flag}"] = [action.nargs, repeats, repr(action.default)]
    return found


def outputs():
    """The JSON keys with the types of their values, and the columns of the CSV files."""

    def run(*words):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert main([str(word) for word in words]) == 0
        return out.getvalue()

    with tempfile.TemporaryDirectory() as folder:
        book, shares = Path(folder, "book.csv"), Path(folder, "shares.csv")
        book.write_text(BOOK)
        objects = {
            "risk": json.loads(run("risk", book, "--json", "--contributions", shares)),
            "risk --irb": json.loads(run("risk", book, "--json", "--irb", "--by", "id")),
            "risk --scenario": json.loads(run("risk", book, "--json", "--scenario")),
            "what-if": json.loads(run("what-if", book, book, "--json")),
            "compare": json.loads(run("compare", book, book, "--json")),
            "haar": json.loads(run("haar", book, "--json")),
        }
        tables = {"batch": run("batch", book), "contributions": shares.read_text("utf-8")}
    found = {
        f"{command} {key}": type(value).__name__
        for command, result in objects.items()
        for key, value in result.items()
    }
    for name, text in tables.items():
        found |= {f"{name} {column}": "column" for column in text.splitlines()[0].split(",")}
    return found


def c_declarations():
    """The functions and the codes of kernels.pxd."""
    text = re.sub(r"#.*", "", Path(hl.__file__).with_name("kernels.pxd").read_text())
    found = dict(re.findall(r"^ +(\w+) = (\d+)$", text, re.MULTILINE))
    for match in re.finditer(r"^cdef \w+ (\w+)\([^)]*\).*", text, re.MULTILINE):
        found[match[1]] = " ".join(match[0].split())
    return found


PARTS = {"python": python_names, "flags": flags, "outputs": outputs, "c": c_declarations}

if __name__ == "__main__":
    lines = [
        f"{json.dumps(f'{part}: {name}')}: {json.dumps(value)}"
        for part, find in PARTS.items()
        for name, value in find().items()
    ]
    print("{", ",\n".join(lines), "}", sep="\n")
