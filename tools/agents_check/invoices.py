"""The job that both agents do: a clerk looks an invoice up, and a treasurer on another model pays it."""

import json
import random

CLERK_MODEL = "stand-in-small"
TREASURER_MODEL = "stand-in-large"
CLERK_INSTRUCTIONS = "You are a clerk. Look the invoice up, and leave the payment to the treasurer."
TREASURER_INSTRUCTIONS = "You are the treasurer. Pay the invoice that the clerk found, and confirm the payment."
PAYEES = ["Alder Freight", "Birch Paper", "Cedar Catering", "Hazel Optics", "Maple Tools", "Rowan Textiles"]


def task(number: int) -> str:
    return f"Please pay invoice {number}."


def receipt(number: int) -> str:
    return f"R-{number + 50_000}"


def look_up_invoice(number: int) -> str:
    """Returns an invoice's payee and its amount in euros."""
    ledger = random.Random(number)
    return json.dumps({"payee": ledger.choice(PAYEES), "amount": ledger.randrange(100, 900)})


def pay(number: int, payee: str, amount: int) -> str:
    """Pays an amount in euros against an invoice, and returns the receipt."""
    return json.dumps({"receipt": receipt(number), "payee": payee, "amount": amount})
