"""A LangGraph agent on chat completions: two models take turns on one list of messages, each with its own tool."""

from langchain_core.messages import BaseMessage, HumanMessage, SystemMessage
from langchain_core.tools import BaseTool, tool
from langchain_openai import ChatOpenAI
from langgraph.graph import END, START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode, tools_condition

from . import invoices


def add_role(
    graph: StateGraph[MessagesState], name: str, model: ChatOpenAI, instructions: str, own_tool: BaseTool, then: str
) -> None:
    """Adds a model that calls its tool until it answers in words, after which the graph goes on to `then`."""
    with_tool = model.bind_tools([own_tool])

    def ask(state: MessagesState) -> dict[str, list[BaseMessage]]:
        return {"messages": [with_tool.invoke([SystemMessage(instructions), *state["messages"]])]}

    graph.add_node(name, ask)
    graph.add_node(own_tool.name, ToolNode([own_tool]))
    graph.add_conditional_edges(name, tools_condition, {"tools": own_tool.name, END: then})
    graph.add_edge(own_tool.name, name)


def run(base_url: str, task: str, streaming: bool) -> str:
    """Returns the agent's final answer."""
    clerk = ChatOpenAI(model=invoices.CLERK_MODEL, base_url=base_url)
    treasurer = ChatOpenAI(model=invoices.TREASURER_MODEL, base_url=base_url)
    graph = StateGraph(MessagesState)
    graph.add_edge(START, "clerk")
    add_role(graph, "clerk", clerk, invoices.CLERK_INSTRUCTIONS, tool(invoices.look_up_invoice), then="treasurer")
    add_role(graph, "treasurer", treasurer, invoices.TREASURER_INSTRUCTIONS, tool(invoices.pay), then=END)

    agent = graph.compile()
    start = MessagesState(messages=[HumanMessage(task)])
    if not streaming:
        return str(agent.invoke(start)["messages"][-1].text)
    parts = agent.stream(start, stream_mode="messages", version="v2")
    tokens = [part["data"] for part in parts if part["type"] == "messages"]
    return "".join(token.text for token, origin in tokens if origin["langgraph_node"] == "treasurer")
