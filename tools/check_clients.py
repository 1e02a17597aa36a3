"""Holds Reprove's reader of replies, its lists of request fields and its proxy against the official Python clients."""

import argparse
import logging
import warnings

from clients import replies, request_fields, round_trips
from clients.anthropic_messages import AnthropicMessages
from clients.gemini import Gemini
from clients.openai_chat import OpenAiChat
from clients.openai_responses import OpenAiResponses
from reprove_command import expect


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the seed of the generated replies")
    parser.add_argument("--answers", type=int, default=100, help="how many answers to generate for each API")
    options = parser.parse_args()
    # The clients would complain of each malformed reply that they are given.
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)

    faults = []
    for dialect in (OpenAiChat(), OpenAiResponses(), AnthropicMessages(), Gemini()):
        faults += replies.check(dialect, options.seed, options.answers)
    faults += request_fields.check()
    faults += round_trips.check()
    for fault in faults:
        print(f"\n{fault}")
    expect(not faults, f"{len(faults)} kinds of fault with the seed {options.seed}, each shown above")


if __name__ == "__main__":
    main()
