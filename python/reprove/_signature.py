"""A function's arguments as a stage's input, and back."""

import functools
import inspect
import json
from collections.abc import Callable, Collection
from typing import Any

from ._errors import UsageError
from ._values import input_json, is_same, rebuild, type_hints

# The forms of an input. A function's only argument is the input itself, if it is text or bytes.
TEXT = "text"
BYTES = "bytes"
ARGUMENTS = "arguments"


class Signature:
    """The parameters of a function that make up its stage's input."""

    def __init__(self, function: Callable[..., object], ignored: Collection[str] = ()) -> None:
        self._function = function
        try:
            self._signature = inspect.signature(function)
        except ValueError:
            # Some built-in functions do not tell their parameters.
            self._signature = inspect.Signature([inspect.Parameter("input", inspect.Parameter.POSITIONAL_ONLY)])
        self._ignored = ignored
        parameters = self._signature.parameters.values()
        # The parameter that takes any further keyword arguments.
        self._others = next((one.name for one in parameters if one.kind is one.VAR_KEYWORD), None)
        # The parameters' names, if a call can give every one by position.
        is_positional = all(one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD) for one in parameters)
        self._positions = tuple(self._signature.parameters) if is_positional else None
        self._recorded = [name for name in self._signature.parameters if name not in ignored]

    @functools.cached_property
    def _hints(self) -> dict[str, Any]:
        return type_hints(self._function.func if isinstance(self._function, functools.partial) else self._function)

    def values(self, args: tuple[object, ...], kwargs: dict[str, object]) -> dict[str, object]:
        """The recorded arguments of a call by name, with the defaults filled in."""
        if self._positions and len(args) == len(self._positions) and not kwargs:
            # `bind` is the slowest part of recording a stage from Python.
            return {name: value for name, value in zip(self._positions, args, strict=True) if name not in self._ignored}
        bound = self._signature.bind(*args, **kwargs)
        bound.apply_defaults()
        if self._others:
            others = bound.arguments[self._others].items()
            bound.arguments[self._others] = {name: value for name, value in others if name not in self._ignored}
        return {name: bound.arguments[name] for name in self._recorded}

    def encode(self, values: dict[str, object]) -> tuple[bytes, str]:
        """The input that `values` make, and its form.

        A challenger calls the function with what it reads back, so a value that would come back changed is refused.
        """
        if len(values) == 1:
            (value,) = values.values()
            if type(value) is str:
                return value.encode(), TEXT
            if type(value) is bytes:
                return value, BYTES
        for name, value in values.items():
            if type(value) not in (str, int, bool) or self._hints.get(name, type(value)) is not type(value):
                self._check_round_trip(name, value)
        return input_json(values), ARGUMENTS

    def _check_round_trip(self, name: str, value: object) -> None:
        try:
            if is_same(self._rebuild(name, json.loads(input_json(value))), value):
                return
            cause = f"its {type(value).__name__} would come back from JSON as another value"
        except (TypeError, ValueError, RecursionError) as error:
            cause = str(error)
        raise UsageError(
            f"the argument `{name}` cannot be recorded: {cause}. Pass plain data, or a type that the parameter names in "
            f"its annotation. If it is no input of the stage, such as a client, write @reprove.stage(…, ignore=[{name!r}])"
        )

    def _rebuild(self, name: str, plain: Any) -> Any:
        kind = self._hints.get(name, Any)
        if self._signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL:
            return tuple(rebuild(item, kind) for item in plain)
        if self._signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD:
            return {key: rebuild(item, kind) for key, item in plain.items()}
        return rebuild(plain, kind)

    def decode(self, data: bytes, form: str | None) -> inspect.BoundArguments:
        """The call that the input `data` stands for. Both `data` and `form` come from the recorder.

        The recorder sets only recorded parameters, and none that the challenger has fixed with `functools.partial`.
        """
        fixed = self._function.keywords if isinstance(self._function, functools.partial) else {}
        if form == ARGUMENTS:
            plain = json.loads(data)
            if not isinstance(plain, dict):
                raise ValueError("its arguments are not a JSON object")
            if unknown := plain.keys() - self._recorded:
                raise ValueError(f"it has the argument {min(unknown)[:100]!r}, which the function does not take")
            values = {name: self._rebuild(name, value) for name, value in plain.items()}
        else:
            name = next((name for name in self._recorded if name not in fixed), None)
            if name is None:
                raise ValueError("the function takes no argument")
            is_bytes = form == BYTES or (form is None and self._hints.get(name) is bytes)
            values = {name: data if is_bytes else data.decode()}
            if self._signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL:
                values = {name: (values[name],)}
        others = values.get(self._others or "", {})
        if not isinstance(others, dict):
            raise ValueError("its keyword arguments are not a JSON object")  # noqa: TRY004
        if kept := [name for name in others if name in self._ignored]:
            raise ValueError(f"it has the argument {kept[0]!r}, which is ignored")
        for name, value in [*values.items(), *others.items()]:
            if name in fixed and value != fixed[name]:
                raise ValueError(f"it has another value for `{name}` than the one that you fixed")
        bound = self._signature.bind_partial()
        bound.arguments.update(values)
        bound.apply_defaults()
        if missing := self._signature.parameters.keys() - bound.arguments.keys():
            raise ValueError(f"it has no value for `{min(missing)}`; give the function one with functools.partial")
        return bound
