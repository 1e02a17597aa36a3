"""An openai-agents agent on the Responses API: it calls a function tool, and hands off to an agent on another model."""

import asyncio

from agents import Agent, OpenAIProvider, RunConfig, Runner, function_tool
from openai import AsyncOpenAI

from . import invoices

TREASURER = Agent[None](
    name="Treasurer",
    model=invoices.TREASURER_MODEL,
    instructions=invoices.TREASURER_INSTRUCTIONS,
    tools=[function_tool(invoices.pay)],
)
CLERK = Agent[None](
    name="Clerk",
    model=invoices.CLERK_MODEL,
    instructions=invoices.CLERK_INSTRUCTIONS,
    tools=[function_tool(invoices.look_up_invoice)],
    handoffs=[TREASURER],
)


async def answer(base_url: str, task: str, streaming: bool) -> str:
    async with AsyncOpenAI(base_url=base_url) as client:
        config = RunConfig(model_provider=OpenAIProvider(openai_client=client), tracing_disabled=True)
        if not streaming:
            return str((await Runner.run(CLERK, task, run_config=config)).final_output)
        result = Runner.run_streamed(CLERK, task, run_config=config)
        async for _ in result.stream_events():
            pass
        return str(result.final_output)


def run(base_url: str, task: str, streaming: bool) -> str:
    """Returns the agent's final answer."""
    return asyncio.run(answer(base_url, task, streaming))
