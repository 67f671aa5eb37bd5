"""Numbers, paths and the settings of a search, checked and brought into the forms that the native part takes."""

import math
import numbers
import operator
import os
import reprlib
import sys
from collections.abc import Mapping
from typing import Any

from ._errors import InputError
from ._json import to_json
from ._keys import Keys, as_keys

StrPath = str | os.PathLike[str]
Filter = Mapping[str, Any] | str

DEFAULT_K = 10
UNLIMITED = sys.maxsize


def whole(name: str, value: Any, least: int = 0) -> int:
    """A count. One that is too large to matter becomes `UNLIMITED`."""
    if type(value) is not int:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise InputError(f"{name} must be an integer, found {reprlib.repr(value)}")
        value = operator.index(value)
    if value < least:
        raise InputError(f"{name} must be at least {least}, found {value}")
    return min(UNLIMITED, value)


def real(name: str, value: Any) -> float:
    try:
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value):
            return float(value)
    except OverflowError:
        pass
    raise InputError(f"{name} must be a number, found {reprlib.repr(value)}")


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a str, found {reprlib.repr(value)}")
    try:
        value.encode()
    except UnicodeEncodeError as error:
        raise InputError(f"invalid {name}: {error}") from None
    return value


def absolute(path: StrPath) -> str:
    """The path as it will still read after a change of directory. Links and `..` are left to the system."""
    try:
        name = os.fsdecode(path)
    except TypeError:
        name = ""
    if not name or "\0" in name:
        raise InputError(f"expected a path, found {reprlib.repr(path)}")
    return name if os.path.isabs(name) else os.path.join(os.getcwd(), name)


def filter_text(filter: Filter | None) -> str | None:
    if filter is None:
        return None
    if isinstance(filter, str):
        return text("filter", filter)
    if not isinstance(filter, Mapping):
        raise InputError(f"a filter is a dict, such as {{'price': {{'$lt': 20}}}}; found {reprlib.repr(filter)}")
    return to_json(filter, "filter").decode()


def request(
    k: int | None, effort: int | None, exact: bool, radius: float | None, filter: Filter | None, among: Keys | None
) -> tuple:
    """The settings of a search."""
    if k is None:
        k = DEFAULT_K if radius is None else UNLIMITED
    return (
        whole("k", k),
        None if effort is None else whole("effort", effort, 1),
        bool(exact),
        None if radius is None else real("radius", radius),
        None if filter is None else filter_text(filter),
        None if among is None else as_keys(among),
    )
