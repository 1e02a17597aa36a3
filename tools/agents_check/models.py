"""What the stand-in's two models say. A tool call follows from the conversation, and the wording of a text is random."""

import json
import random
import re
from dataclasses import dataclass
from typing import Any

from .invoices import CLERK_MODEL, TREASURER_MODEL

Json = dict[str, Any]

# A text takes one phrase from each list. The clerk's model is terse, and the treasurer's writes a letter.
PHRASES = {
    CLERK_MODEL: [
        ["Invoice {number}:", "Found invoice {number}:", "Invoice {number} is open:"],
        ["{amount} euros to {payee}.", "{payee}, {amount} euros.", "{amount} euros due to {payee}."],
        ["Ready to pay.", "Over to the treasurer.", "Not paid yet.", "Payment is next."],
    ],
    TREASURER_MODEL: [
        ["Certainly!", "Good news!", "Thank you for waiting.", "That is all taken care of."],
        [
            "I have paid {amount} euros to {payee}, which settles invoice {number}.",
            "Invoice {number} is now settled, as {payee} has been sent {amount} euros.",
            "A payment of {amount} euros went to {payee} for invoice {number}.",
        ],
        ["Your receipt is {receipt}.", "Please keep the receipt {receipt}.", "You will find it under {receipt}."],
        ["Let me know if you need anything else.", "I am glad to help with the next one.", "Have a pleasant day."],
    ],
}


@dataclass(frozen=True)
class Conversation:
    """What a model reads in a request, which is the same in both APIs."""

    model: str
    task: str
    tools: list[str]
    tool_results: list[str]


@dataclass(frozen=True)
class ToolCall:
    name: str
    arguments: Json


def reply_to(conversation: Conversation, chance: random.Random) -> ToolCall | str:
    facts: Json = {"number": int(re.findall(r"\d+", conversation.task)[0])}
    for result in conversation.tool_results:
        facts |= json.loads(result)

    if "payee" not in facts:
        return ToolCall("look_up_invoice", {"number": facts["number"]})
    if "transfer_to_treasurer" in conversation.tools:
        return ToolCall("transfer_to_treasurer", {})
    if "pay" in conversation.tools and "receipt" not in facts:
        return ToolCall("pay", {name: facts[name] for name in ("number", "payee", "amount")})
    return " ".join(chance.choice(phrases) for phrases in PHRASES[conversation.model]).format(**facts)


def pieces(text: str) -> list[str]:
    """Cuts a text or a call's arguments into the deltas of a stream."""
    return [text[start : start + 7] for start in range(0, len(text), 7)]
