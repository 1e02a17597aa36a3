"""Python's values as bytes and JSON, and back."""

import dataclasses
import datetime
import decimal
import enum
import functools
import json
import types
import typing
import uuid
from collections.abc import Mapping
from typing import Any


def encode(value: object) -> bytes:
    """A stage's output: text as UTF-8, bytes as they are, and anything else as JSON with sorted keys."""
    if isinstance(value, str):
        return value.encode()
    if isinstance(value, bytes | bytearray):
        return bytes(value)
    # The keys are sorted only once they are all strings.
    return to_json(json.loads(to_json(value)), sort_keys=True)


def to_json(value: object, *, sort_keys: bool = False) -> bytes:
    return json.dumps(value, ensure_ascii=False, sort_keys=sort_keys, default=_as_plain).encode()


def input_json(value: object) -> bytes:
    """`value` as JSON from which `rebuild` is to make it again."""
    return json.dumps(value, ensure_ascii=False, default=_as_input).encode()


def _as_input(value: Any) -> object:
    if hasattr(value, "model_dump"):
        # A model knows which of its fields were set, and a function may ask it.
        only_set = _dump(value, by_alias=True, exclude_unset=True)
        return only_set if type(value).model_validate(only_set) == value else _dump(value, by_alias=True)
    return _as_plain(value)


def _dump(model: Any, **options: bool) -> object:
    """A Pydantic model as plain data. The order of a set differs from process to process, so each is sorted."""
    return _with_sorted_sets(model.model_dump(mode="json", **options), model.model_dump(**options))


def _with_sorted_sets(plain: Any, original: object) -> object:
    if isinstance(plain, list) and isinstance(original, set | frozenset):
        return sorted(plain, key=to_json)
    if isinstance(plain, list) and isinstance(original, list | tuple) and len(plain) == len(original):
        return [_with_sorted_sets(*pair) for pair in zip(plain, original, strict=True)]
    if isinstance(plain, dict) and isinstance(original, dict) and len(plain) == len(original):
        return {key: _with_sorted_sets(plain[key], item) for key, item in zip(plain, original.values(), strict=True)}
    return plain


def is_same(rebuilt: Any, value: Any) -> bool:
    """Whether a function could not tell `rebuilt` from `value`, which is more than being equal."""
    if type(rebuilt) is not type(value):
        return False
    if isinstance(value, dict):
        return is_same(list(rebuilt.items()), list(value.items()))
    if isinstance(value, list | tuple):
        return len(rebuilt) == len(value) and all(map(is_same, rebuilt, value))
    if isinstance(value, datetime.datetime | datetime.time) and rebuilt.tzinfo != value.tzinfo:
        # A named time zone comes back as its offset on that day. UTC has several equal spellings.
        return bool(rebuilt == value and str(value.tzinfo) == "UTC")
    if dataclasses.is_dataclass(value) or hasattr(value, "model_dump"):
        return bool(rebuilt == value) and is_same(getattr(rebuilt, "__dict__", None), getattr(value, "__dict__", None))
    return bool(rebuilt == value)


def _as_plain(value: Any) -> object:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "model_dump"):
        return _dump(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, set | frozenset):
        return sorted(value, key=to_json)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, decimal.Decimal | uuid.UUID):
        return str(value)
    raise TypeError(f"a {type(value).__name__} cannot be written as JSON")


def rebuild(plain: Any, kind: Any) -> Any:
    """The value of the type `kind` that was written as the JSON value `plain`. For any other type, `plain` itself."""
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if plain is None:
        return None
    if origin in (typing.Union, types.UnionType):
        options = [option for option in arguments if option is not type(None)]
        return rebuild(plain, options[0]) if len(options) == 1 else plain
    if not isinstance(origin, type):
        return plain
    if hasattr(origin, "model_validate"):
        return origin.model_validate(plain)
    if dataclasses.is_dataclass(origin) and isinstance(plain, dict):
        return origin(**fields_of(origin, plain))
    if issubclass(origin, enum.Enum | decimal.Decimal | uuid.UUID):
        return origin(plain)
    if issubclass(origin, datetime.date | datetime.time):
        return origin.fromisoformat(plain)
    if isinstance(plain, dict) and issubclass(origin, Mapping) and len(arguments) == 2:
        return {int(key) if arguments[0] is int else key: rebuild(item, arguments[1]) for key, item in plain.items()}
    if isinstance(plain, list):
        is_fixed = origin is tuple and len(arguments) == len(plain) and Ellipsis not in arguments
        kinds = arguments if is_fixed else (arguments[:1] or (Any,)) * len(plain)
        items = [rebuild(item, item_kind) for item, item_kind in zip(plain, kinds, strict=True)]
        return origin(items) if origin in (tuple, set, frozenset) else items
    return plain


def fields_of(dataclass: type, plain: dict[str, Any]) -> dict[str, Any]:
    """The arguments that make a `dataclass` from `plain`. Keys that it has no field for are left out."""
    return {name: rebuild(plain[name], kind) for name, kind in _field_types(dataclass).items() if name in plain}


@functools.lru_cache(maxsize=256)
def _field_types(dataclass: type) -> dict[str, Any]:
    hints = type_hints(dataclass)
    return {field.name: hints.get(field.name, field.type) for field in dataclasses.fields(dataclass) if field.init}


def type_hints(annotated: object) -> dict[str, Any]:
    try:
        return typing.get_type_hints(annotated)
    except (NameError, TypeError):
        # An annotation may name a type that is imported only for the type checker.
        return {}
