"""Comparisons of JSON that allow today's to have more fields than a release's."""

import pytest


def leaves(data, path=""):
    """Each plain value by its path, such as `/groups/liar/trust`."""
    if not isinstance(data, dict | list):
        return {path: data}
    items = data.items() if isinstance(data, dict) else enumerate(data)
    return {at: leaf for key, item in items for at, leaf in leaves(item, f"{path}/{key}").items()}


def assert_values_kept(old, new):
    old, new = leaves(old), leaves(new)
    assert old, "there is nothing to compare"
    changed = [
        f"{path}: {value!r} became {new.get(path, 'missing')!r}"
        for path, value in old.items()
        if new.get(path, "missing") != pytest.approx(value, abs=1e-9)
    ]
    assert not changed, "\n".join(changed)


def assert_fields_kept(old, new):
    lost = sorted(leaves(old).keys() - leaves(new).keys())
    assert not lost, f"missing: {lost}"
