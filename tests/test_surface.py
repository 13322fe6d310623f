"""All that a release offered is still there. Add a listing per release; change none."""

import json

import pytest
import surface
from books import DATA

LISTINGS = sorted(DATA.glob("surface-*.json"))


def released(part):
    entries = [entry for path in LISTINGS for entry in json.loads(path.read_text()).items()]
    prefix = f"{part}: "
    found = [(key.removeprefix(prefix), value) for key, value in entries if key.startswith(prefix)]
    assert found
    return found


def accepts_every_old_call(old, new):
    """Parameters keep their names, places and defaults, and no new one is required."""
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for old_place, (name, old_kind, old_default) in enumerate(old):
        place, kind, default = by_name.pop(name, (None, None, None))
        if old_kind == "KEYWORD_ONLY":
            fits = kind in {"KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"}
        else:
            fits = kind == old_kind and (place == old_place or kind == "VAR_KEYWORD")
        if not fits or old_default not in {None, default}:
            return False
    return all(default or kind.startswith("VAR_") for _, kind, default in by_name.values())


def test_every_released_name_takes_the_same_calls():
    today = surface.python_names()
    for name, parameters in released("python"):
        assert name in today
        if parameters is not None:
            assert accepts_every_old_call(parameters, today[name]), name


@pytest.mark.parametrize("part", ["flags", "outputs", "c"])
def test_every_released_flag_key_and_declaration_is_unchanged(part):
    today = surface.PARTS[part]()
    assert not [(name, value) for name, value in released(part) if today.get(name) != value]


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: 0, True),
        (lambda a=0, b=1, d=3: 0, True),
        (lambda a, c=2, b=1, *, d=3: 0, False),
        (lambda a, b=2, *, d=3: 0, False),
        (lambda a, *, b=1, d=3: 0, False),
        (lambda a, b=1, *, d=3, e: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_a_breaking_change_of_signature_is_told_from_an_addition(new, accepted):
    old = surface._parameters("f", lambda a, b=1, *, d=3: 0)
    assert accepts_every_old_call(old, surface._parameters("f", new)) == accepted
