"""Random damage to the structure of a reply, of the kind that could make two readers disagree."""

import json
import re
from collections.abc import Iterator
from random import Random
from typing import Any

from clients.spelling import REPEATED, Event, Object, write_plainly

EVENT_NAMES = ["", "ping", "message", "error", "completion", "thread.message.delta"]


def mutate(random: Random, events: list[Event], others: list[Event], is_stream: bool) -> tuple[str, str]:
    """The name of one mutation, and the body that it makes of `events`. `others` give another answer."""
    # Events share objects, and a round trip through JSON gives each its own.
    events = [Event(json.loads(json.dumps(event.data)), event.name) for event in events]
    draw = random.random() if is_stream else 1
    if draw < 0.1:
        return change_framing(random, write_plainly(events, is_stream))
    name = change_events(random, events, others) if draw < 0.5 else change_member(random, events, others)
    return name, write_plainly(events, is_stream)


def change_events(random: Random, events: list[Event], others: list[Event]) -> str:
    at, to = random.randrange(len(events)), random.randrange(len(events) + 1)
    name = random.choice(["dropped", "repeated", "moved", "renamed", "retyped", "inserted", "replaced"])
    match name:
        case "dropped":
            del events[at]
        case "repeated":
            events.insert(random.choice([at, to]), events[at])
        case "moved":
            events.insert(to, events.pop(at))
        case "renamed":
            events[at].name = random.choice([*EVENT_NAMES, random.choice(events).name])
        case "retyped" if isinstance(events[at].data, dict):
            kind = random.choice(events).name or "ping"
            events[at] = Event(events[at].data | {"type": kind}, kind)
        case "inserted":
            events.insert(to, random.choice(others))
        case _:
            events[at] = others[min(at, len(others) - 1)]
    return f"an event {name}"


def change_framing(random: Random, body: str) -> tuple[str, str]:
    lines = body.split("\n")
    at = random.randrange(len(lines))
    line = lines[at]
    changes = {
        "a line dropped": [],
        "a line repeated": [line, line],
        "a line indented": [" " + line],
        "a line made a comment": [":" + line],
        "a line behind a byte-order mark": ["\ufeff" + line],
        "a line without its field's name": [line.partition(": ")[2]],
        "a line without the space after its colon": [line.replace(": ", ":", 1)],
    }
    name = random.choice([*changes, "the stream cut short"])
    if name not in changes:
        return name, random.choice(["\n".join(lines[:at]), body[:-1], body[: random.randrange(len(body))]])
    return name, "\n".join([*lines[:at], *changes[name], *lines[at + 1 :]])


def members(value: object) -> Iterator[tuple[Object, str]]:
    """Each key at any depth of `value`, with the object that has it."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield value, key
            yield from members(inner)
    elif isinstance(value, list):
        for inner in value:
            yield from members(inner)


def change_member(random: Random, events: list[Event], others: list[Event]) -> str:
    places = list(members([event.data for event in events]))
    indices = [(owner, key) for owner, key in places if key.endswith("index")]
    if indices and random.random() < 0.25:
        owner, key = random.choice(indices)
        owner[key] = random.choice([0, 1, 2, 7, -1, None, "0", 1.0, True])
        return f"`{key}` changed"
    owner, key = random.choice(places)
    value = owner[key]
    # A value that stands under the same key elsewhere is one that a client is likely to accept.
    elsewhere = [other[key] for other, name in members([event.data for event in others]) if name == key]
    another = random.choice([other for other in elsewhere if other != value] or [altered(random, value)])
    name = random.choice(["dropped", "null", "changed", "changed", "repeated", "repeated in another case"])
    match name:
        case "dropped":
            del owner[key]
        case "null":
            owner[key] = None
        case "changed":
            owner[key] = random.choice([another, altered(random, value)])
        case "repeated":
            owner[key], owner[REPEATED + key] = random.sample([value, another], 2)
        case _:
            snake_case = re.sub("[A-Z]", lambda capital: "_" + capital[0].lower(), key)
            owner[snake_case if snake_case != key else key.capitalize()] = another
    return f"`{key}` {name}"


def altered(random: Random, value: object) -> object:
    choices: list[Any] = ["other", 1]
    if isinstance(value, str):
        choices = ["", value + "x", value + " ", value.swapcase(), [value]]
    elif isinstance(value, list):
        choices = [value[1:], value[::-1], value + value[:1], *value[:1]]
    elif isinstance(value, dict):
        choices = [{}, [value], json.dumps(value)]
    return random.choice(choices)
