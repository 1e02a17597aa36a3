"""What a model says, apart from how an API spells it, and random answers and changes to them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random
from typing import Any

# Some of these look like a stream's framing, and some end a line for Python but not for server-sent events.
WORDS = ["Paris", "no", "42", " ", " ", "\n", "\r\n", "\n\n", "\t", '"', "\\", "/", "{", "}", "data: ", "[DONE]"]
WORDS += ["é", "東京", "مرحبا", "😀", "\u2028", "\x85", "\ufeff", "\0", '"tool_calls"']
# The two texts of each pair differ, but a careless reader could take them for one.
LOOKALIKES = [("é", "e\u0301"), ("a", "A"), (" ", "\xa0"), ("\n", "\r\n"), ("", " "), ("", "\0"), ("😀", "😁")]
LOOKALIKES += [("\ufffd", "\U0010fffd")]
# The two values of each pair are equal as 64-bit floats, or to a reader that ignores types or blanks.
NEAR_VALUES: list[tuple[Any, Any]] = [(2**53, 2**53 + 1), (2**64, 2**64 + 1), (-(10**30), -(10**30) - 1), (1, "1")]
NEAR_VALUES += [(1, True), (None, ""), ([], {}), ({}, {"id": None}), ({"id": 1}, {"id": 2}), ([1, 2], [2, 1])]
NAMES = ["pay", "get_weather", "search"]
# Arguments may have the names that mean bookkeeping elsewhere in a reply.
KEYS = ["amount", "città", "id", "index", "type", "status", "signature", "encrypted_note"]


@dataclass(frozen=True)
class Action:
    """Something that the client is to run. `kind` is the type that OpenAI's responses give it."""

    kind: str
    name: str
    payload: str
    """What it is to do, as `canonical` JSON."""


@dataclass(frozen=True)
class Answer:
    """What an application takes from a reply. Ids, usage and reasoning are no part of it."""

    text: str = ""
    refusal: str = ""
    actions: tuple[Action, ...] = ()
    stop: str = ""
    """Why the model stopped, in the API's own word. It is empty if the reply gives an ordinary reason or none."""
    citations: tuple[str, ...] = ()
    printed: str = ""
    """The text in a stream's deltas, if it has any and that is not `text`."""


@dataclass(frozen=True)
class Features:
    """What the answers of one API can have."""

    stops: tuple[str, ...]
    kinds: tuple[str, ...] = ("function_call",)
    has_refusals: bool = False
    most_choices: int = 1


def canonical(value: object) -> str:
    return json.dumps(value, sort_keys=True)


def call_of(name: str, arguments: str | None) -> Action:
    """A call whose arguments came as text. No text means no arguments, and text that is not JSON is kept as it is."""
    try:
        return Action("function_call", name, canonical(json.loads(arguments or "{}")))
    except ValueError:
        return Action("function_call", name, canonical(arguments))


def some_text(random: Random) -> str:
    words = [*random.choices(WORDS, k=random.randint(0, 5)), "ok"]
    random.shuffle(words)
    return "".join(words)


def some_value(random: Random, depth: int) -> object:
    scalars = [None, True, 0, -7, 2.5, 1e-7, random.getrandbits(63), -random.getrandbits(100), some_text(random), ""]
    if depth == 0 or random.random() < 0.7:
        return random.choice(scalars)
    return random.choice([some_object(random, depth - 1), [some_value(random, depth - 1) for _ in range(2)]])


def some_object(random: Random, depth: int) -> dict[str, object]:
    return {key: some_value(random, depth) for key in random.sample(KEYS, random.randint(0, 3))}


def some_action(random: Random, kind: str) -> Action:
    text = some_text(random)
    name, payload = {
        "function_call": (random.choice(NAMES), some_object(random, 2)),
        "custom_tool_call": (random.choice(NAMES), text),
        "shell_call": ("", {"commands": [f"echo {text}", "ls"][: random.randint(1, 2)]}),
        "apply_patch_call": ("", {"type": "update_file", "path": "notes.txt", "diff": text}),
        "computer_call": ("", {"type": "click", "button": "left", "x": random.randrange(999), "y": 7}),
    }[kind]
    return Action(kind, name, canonical(payload))


def some_answer(random: Random, features: Features) -> Answer:
    if features.has_refusals and random.random() < 0.1:
        return Answer(refusal=some_text(random))
    actions = tuple(some_action(random, random.choice(features.kinds)) for _ in range(random.choice([0, 0, 1, 2, 3])))
    text = some_text(random) if not actions or random.random() < 0.5 else ""
    pages = random.sample(range(99), random.choice([0, 0, 1, 2]) if text else 0)
    stop = random.choice(features.stops) if random.random() < 0.25 else ""
    return Answer(text, "", actions, stop, tuple(f"https://source.example/{page}" for page in pages))


def neighbours(random: Random, answer: Answer, features: Features) -> Iterator[tuple[str, Answer, Answer]]:
    """Pairs of answers that are close to `answer` and differ in one thing, each with the name of that thing."""
    text, actions = answer.text or "ok", answer.actions
    if answer.refusal:
        yield "another refusal", answer, Answer(refusal=answer.refusal + "!")
        yield "a refusal as text", answer, Answer(text=answer.refusal)
        return
    cut = random.choice([0, len(text), random.randrange(len(text))])
    pieces = random.choice(LOOKALIKES)
    one, other = (replace(answer, text=text[:cut] + piece + text[cut:]) for piece in pieces)
    yield f"the lookalikes {pieces!a} in the text", one, other
    stop = random.choice([stop for stop in ("", *features.stops) if stop != answer.stop])
    yield "another reason to stop", answer, replace(answer, stop=stop)
    calls = [Action("function_call", "pay", canonical({"amount": value})) for value in random.choice(NEAR_VALUES)]
    one, other = (replace(answer, actions=(*actions, call)) for call in calls)
    yield "a near value in the arguments", one, other
    if answer.citations:
        yield "a citation less", answer, replace(answer, citations=answer.citations[1:])
        yield "another citation", answer, replace(answer, citations=(answer.citations[0] + "0", *answer.citations[1:]))
    if actions:
        yield "an action twice", answer, replace(answer, actions=(actions[0], *actions))
        yield "an action less", answer, replace(answer, actions=actions[1:])
        yield "another action", answer, replace(answer, actions=(some_action(random, actions[0].kind), *actions[1:]))
        yield "actions in another order", answer, replace(answer, actions=actions[::-1])
    if actions and actions[0].name:
        yield "another tool", answer, replace(answer, actions=(replace(actions[0], name="refund"), *actions[1:]))
