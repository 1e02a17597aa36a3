"""The many ways to write one reply: cuts, blank fields, key order, escapes, white space and a stream's framing."""

import json
from dataclasses import dataclass
from random import Random
from typing import Any

Object = dict[str, Any]
DONE = "[DONE]"
# A dictionary cannot hold one key twice. A key that starts with this mark is written without it.
REPEATED = "\1"


@dataclass
class Event:
    """One event of a stream, or the one document of a whole reply. `data` is JSON, or `DONE`."""

    data: Any
    name: str = ""


def typed(kind: str, /, **fields: object) -> Event:
    """An event that is named for its type, as Anthropic's messages and OpenAI's responses have them."""
    return Event({"type": kind, **fields}, kind)


def some_id(random: Random, prefix: str) -> str:
    return f"{prefix}_{random.getrandbits(24):x}"


def cut(random: Random, text: str) -> list[str]:
    """`text` in up to four pieces, of which some may be empty."""
    places = sorted(random.choices(range(len(text) + 1), k=random.randint(0, 3)))
    return [text[start:end] for start, end in zip([0, *places], [*places, len(text)], strict=True)] if text else []


def optional(random: Random, **fields: object) -> Object:
    """`fields`, with each blank one left out, or null, or as it is."""
    written: Object = {}
    for name, value in fields.items():
        written |= {name: value} if value else random.choice([{}, {name: None}, {name: value}])
    return written


def interleave(random: Random, queues: list[list[Object]]) -> list[Object]:
    """The items of all `queues` in a random order that keeps the order within each."""
    turns = [iterator for queue in queues for iterator in [iter(queue)] * len(queue)]
    random.shuffle(turns)
    return [next(turn) for turn in turns]


def write_json(random: Random | None, value: object) -> str:
    """`value` in a random spelling, or in the shortest one if there is no `random`."""
    space = random.choice(["", "", " ", "\t"]) if random else ""
    if isinstance(value, dict):
        keys = random.sample(list(value), len(value)) if random else value
        members = (
            f"{write_json(random, key.lstrip(REPEATED))}:{space}{write_json(random, value[key])}" for key in keys
        )
        return "{" + f",{space}".join(members) + "}"
    if isinstance(value, list):
        return "[" + f",{space}".join(write_json(random, item) for item in value) + "]"
    if isinstance(value, str) and random and random.random() < 0.1:
        units = value.encode("utf-16-be")
        return '"' + "".join(f"\\u{units[at : at + 2].hex().upper()}" for at in range(0, len(units), 2)) + '"'
    if random and random.random() < 0.5:
        return json.dumps(value).replace("/", "\\/")
    return json.dumps(value, ensure_ascii=False)


def write_plainly(events: list[Event], is_stream: bool) -> str:
    if not is_stream:
        return write_json(None, events[0].data)
    return "".join(
        (f"event: {event.name}\n" if event.name else "")
        + f"data: {DONE if event.data == DONE else write_json(None, event.data)}\n\n"
        for event in events
    )


def write(random: Random, events: list[Event], is_stream: bool, takes_any_framing: bool) -> str:
    """A body in a random spelling. Unless the client `takes_any_framing`, a stream has only `data: ` lines."""
    if not is_stream:
        return random.choice(["", "\n "]) + write_json(random, events[0].data) + random.choice(["", "\r\n"])
    space = random.choice(["", " "]) if takes_any_framing else " "
    lines: list[str] = []
    for event in events:
        data = DONE if event.data == DONE else write_json(random, event.data)
        pieces = ["{", data[1:]] if data.startswith("{") and random.random() < 0.1 else [data]
        fields = [f"data:{space}{piece}" for piece in pieces]
        if event.name:
            fields.insert(random.choice([0, 0, len(fields)]), f"event:{space}{event.name}")
        if takes_any_framing and random.random() < 0.2:
            lines += random.choice([[": keep-alive", ""], [': {"not": "data"}'], [":"], ["retry: 100"], [""]])
        lines += [*fields, ""]
    ending = random.choice(["\n", "\n", "\r\n", "\r"])
    return "".join(line + ending for line in lines)
