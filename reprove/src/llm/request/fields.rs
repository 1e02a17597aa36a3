//! What a challenger does with each top-level field of a recorded request.
//!
//! `make check-clients` checks the lists in this file against the types of the official clients.

/// What a field means for a re-execution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Treatment {
    /// The field shapes the answer, or limits where the prompt may go. The field is sent byte for byte.
    Sent,
    /// The field leaves the distribution of answers as it is, and is about the recorder's account or client.
    /// The field is not sent.
    Dropped,
    /// The answer depends on the field, and on something outside the request that it points to.
    Outside,
    /// The field's effect is not known, or is not safe under the challenger's key. The field is not sent.
    Unknown,
}

/// The fields of the vendors' own APIs that are sent.
#[rustfmt::skip]
const SENT: &[&str] = &[
    "access_programs", "audio", "best_of", "cache_control", "compaction", "content", "contents", "context_management",
    "dimensions", "echo", "embed_content_config", "encoding_format", "frequency_penalty", "function_call", "functions",
    "generation_config", "image", "inference_geo", "input", "instructions", "logit_bias", "max_completion_tokens",
    "max_output_tokens", "max_tokens", "max_tool_calls", "messages", "modalities", "moderation", "n", "output_config",
    "output_dimensionality", "output_format", "parallel_tool_calls", "prediction", "presence_penalty", "prompt",
    "prompt_cache_options", "prompt_cache_retention", "reasoning", "reasoning_effort", "requests", "response_format",
    "safety_settings", "speed", "stop", "stop_sequences", "stream", "suffix", "system", "system_instruction", "task_type",
    "temperature", "text", "thinking", "title", "tool_choice", "tool_config", "tools", "top_k", "top_p", "truncation",
    "verbosity",
];

/// The fields of llama.cpp, vLLM, SGLang, Ollama and the gateways that are sent: templates, grammars, guided decoding,
/// samplers and routing.
#[rustfmt::skip]
const SENT_TO_OPEN_SERVERS: &[&str] = &[
    "add_generation_prompt", "add_special_tokens", "allowed_token_ids", "bad_words", "chat_template",
    "chat_template_kwargs", "continue_final_message", "documents", "dry_allowed_length", "dry_base", "dry_multiplier",
    "dry_penalty_last_n", "dry_sequence_breakers", "dynatemp_exponent", "dynatemp_range", "ebnf", "embd_normalize",
    "enable_thinking", "grammar", "grammar_lazy", "grammar_triggers", "guided_choice", "guided_decoding_backend",
    "guided_grammar", "guided_json", "guided_regex", "guided_whitespace_pattern", "ignore_eos", "include_reasoning",
    "include_stop_str_in_output", "input_type", "json_schema", "length_penalty", "min_keep", "min_p", "min_tokens",
    "mirostat", "mirostat_eta", "mirostat_tau", "n_keep", "n_predict", "no-log", "no_stop_trim", "normalize",
    "parse_tool_calls", "preserved_tokens", "provider", "reasoning_budget", "reasoning_format", "regex", "repeat_last_n",
    "repeat_penalty", "repetition_penalty", "safe_prompt", "samplers", "separate_reasoning", "skip_special_tokens",
    "spaces_between_special_tokens", "stop_token_ids", "structural_tag", "structured_outputs", "think",
    "thinking_budget", "thinking_forced_open", "top_a", "top_n_sigma", "transforms", "truncate_prompt_tokens",
    "typical_p", "use_beam_search", "xtc_probability", "xtc_threshold",
];

#[rustfmt::skip]
const DROPPED: &[&str] = &[
    "background", "background_options", "billing_policy", "cache_prompt", "cache_salt", "diagnostics",
    "fallback_credit_token", "id_slot", "include", "keep_alive", "labels", "logprobs", "metadata", "n_probs", "priority",
    "prompt_cache_key", "request_id", "return_token_ids", "safety_identifier", "service_tier", "session_id",
    "stream_options", "timings_per_token", "top_logprobs", "usage", "user",
];

#[rustfmt::skip]
const OUTSIDE: &[&str] = &[
    "cached_content", "container", "continuation_token", "conversation", "data_sources", "mcp_servers",
    "model_armor_config", "multi_agent", "plugins", "previous_response_id", "search_parameters", "storage_routing",
    "thread", "web_search_options",
];

/// The treatment of the field `name`, which is in snake case.
pub(super) fn treatment(name: &str) -> Treatment {
    let lists = [
        (SENT, Treatment::Sent),
        (SENT_TO_OPEN_SERVERS, Treatment::Sent),
        (DROPPED, Treatment::Dropped),
        (OUTSIDE, Treatment::Outside),
    ];
    lists.into_iter().find(|(names, _)| names.contains(&name)).map_or(Treatment::Unknown, |(_, treatment)| treatment)
}

/// `name` in snake case. Gemini takes `generationConfig` and `generation_config` alike.
pub(super) fn snake_case(name: &str) -> String {
    let mut snake = String::with_capacity(name.len() + 4);
    for character in name.chars() {
        if character.is_ascii_uppercase() {
            snake.push('_');
        }
        snake.push(character.to_ascii_lowercase());
    }
    snake
}
