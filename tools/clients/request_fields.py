"""Holds the proxy's warnings against every request field and tool type that the official clients have."""

from collections.abc import Iterator

import httpx
from reprove_command import expect

from clients.sdk_types import Endpoint, endpoints
from clients.spelling import Object
from clients.stand_in import proxy_to_a_stand_in

# The words by which each of the proxy's warnings is recognised.
UNKNOWN, OUTSIDE, PROVIDER_TOOL = "does not know the request's fields", "which is outside it", "the provider's tool"

# `fallbacks` names other models to call, so a challenger must not send it with its own key.
UNKNOWN_ON_PURPOSE = {("anthropic", "fallbacks")}
OUTSIDE_FIELDS = {
    "openai": "conversation multi_agent previous_response_id storage_routing web_search_options",
    "anthropic": "container mcp_servers thread",
    "gemini": "cachedContent continuationToken modelArmorConfig",
}

# Each type is spelled out with its date, so that someone decides who runs a new one.
RUN_BY_THE_CLIENT = {
    "openai": "apply_patch computer computer_use_preview custom function local_shell",
    "anthropic": """
        bash_20241022 bash_20250124 browser_toolset_20260801 computer_20241022 computer_20250124 computer_20251124
        computer_toolset_20260801 custom memory_20250818 text_editor_20241022 text_editor_20250124
        text_editor_20250429 text_editor_20250728 wait_20261101
    """,
    "gemini": "computerUse functionDeclarations",
}
RUN_BY_THE_PROVIDER = {
    "openai": """
        clock code_interpreter file_search image_generation mcp programmatic_tool_calling web_search
        web_search_2025_08_26 web_search_preview web_search_preview_2025_03_11
    """,
    "anthropic": """
        advisor_20260301 code_execution_20250522 code_execution_20250825 code_execution_20260120
        code_execution_20260521 mcp_toolset tool_search_tool_bm25 tool_search_tool_bm25_20251119
        tool_search_tool_regex tool_search_tool_regex_20251119 web_fetch_20250910 web_fetch_20260209
        web_fetch_20260309 web_fetch_20260318 web_search_20250305 web_search_20260209 web_search_20260318
    """,
    "gemini": """
        codeExecution enterpriseWebSearch exaAiSearch fileSearch googleMaps googleSearch googleSearchRetrieval
        mcpServers parallelAiSearch retrieval urlContext
    """,
}
# A setting decides who runs these tools of OpenAI's. Each setting stands with whether the provider does.
RUN_BY_EITHER: dict[str, list[tuple[Object, bool]]] = {
    "namespace": [({"tools": [{"type": "function", "name": "pay"}]}, False), ({"tools": [{"type": "mcp"}]}, True)],
    "shell": [
        ({}, False),
        ({"environment": {"type": "local"}}, False),
        ({"environment": {"type": "container_auto"}}, True),
        ({"environment": {"type": "container_reference", "container_id": "cntr_1"}}, True),
    ],
    "tool_search": [({"execution": "client"}, False), ({"execution": "server"}, True), ({}, True)],
    "video_read": [({"execution": "client"}, False), ({"execution": "server"}, True)],
}


def tools_of(vendor: str, kind: str) -> list[tuple[Object, bool]]:
    """Tools of the type `kind`, each with whether the provider runs it. A type that is not listed gives none."""
    tool: Object = {kind: {}} if vendor == "gemini" else {"type": kind}
    if vendor == "openai" and kind in RUN_BY_EITHER:
        return [(tool | setting, is_remote) for setting, is_remote in RUN_BY_EITHER[kind]]
    lists = ((RUN_BY_THE_CLIENT, False), (RUN_BY_THE_PROVIDER, True))
    return [(tool, is_remote) for kinds, is_remote in lists if kind in kinds[vendor].split()]


def probes(endpoint: Endpoint) -> Iterator[tuple[Object, str]]:
    """Fields to add to the endpoint's request, each with the warning that they should draw, if any."""
    yield {"made_up_field": 1}, UNKNOWN
    for field in sorted(endpoint.fields):
        # The stand-in takes any value, and the proxy passes over a blank one.
        value = endpoint.request.get(field, [] if field == "tools" else 1)
        if (endpoint.vendor, field) in UNKNOWN_ON_PURPOSE:
            yield {field: value}, UNKNOWN
        else:
            yield {field: value}, OUTSIDE if field in OUTSIDE_FIELDS[endpoint.vendor].split() else ""
    for kind in sorted(endpoint.tools):
        for tool, is_remote in tools_of(endpoint.vendor, kind):
            yield {"tools": [tool]}, PROVIDER_TOOL if is_remote else ""


def check() -> list[str]:
    """Prints the counts, and returns the faults."""
    faults = []
    with proxy_to_a_stand_in() as proxy, httpx.Client(base_url=proxy.url, trust_env=False, timeout=30) as http:
        for endpoint in endpoints():
            unlisted = sorted(kind for kind in endpoint.tools if not tools_of(endpoint.vendor, kind))
            found = [f"list the tool {kind} in {__name__} as run by the client or the provider" for kind in unlisted]
            for fields, expected in probes(endpoint):
                response = http.post(endpoint.path, json=endpoint.request | fields)
                expect(response.is_success, f"{endpoint.name} with {fields} was answered with {response.text}")
                warnings = response.headers.get_list("x-reprove-warning")
                if [expected in warning for warning in warnings] != ([True] if expected else []):
                    found.append(f"{fields} should draw {repr(expected) if expected else 'no warning'}: {warnings}")
            print(
                f"{endpoint.name}: {len(endpoint.fields)} fields, {len(endpoint.tools)} tool types; {len(found)} wrong"
            )
            faults += [f"{endpoint.name}: {fault}" for fault in found]
    return faults
