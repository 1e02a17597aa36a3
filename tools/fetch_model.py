"""Downloads SmolLM2-135M-Instruct from the Hugging Face hub, and writes it as a 16-bit GGUF file for llama.cpp.

Usage: fetch_model.py FILE

The model's makers publish it as safetensors only. llama.cpp's own converter needs PyTorch and is not in its binary
packages, so this script does what that one does for this one model.
"""

import hashlib
import json
import sys
from pathlib import Path
from typing import Any

import gguf
import ml_dtypes  # noqa: F401  Importing it teaches NumPy bfloat16, the type of the weights.
import numpy as np
from huggingface_hub import snapshot_download
from numpy.typing import NDArray
from safetensors.numpy import load_file

MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
WEIGHTS = "model.safetensors"
WEIGHTS_SHA256 = "5af571cbf074e6d21a03528d2330792e532ca608f24ac70a143f6b369968ab8c"
FILES = [WEIGHTS, "config.json", "tokenizer.json", "tokenizer_config.json"]


def add_shape(writer: gguf.GGUFWriter, config: dict[str, Any]) -> None:
    writer.add_name(MODEL)
    writer.add_file_type(gguf.LlamaFileType.MOSTLY_F16)
    writer.add_block_count(config["num_hidden_layers"])
    writer.add_context_length(config["max_position_embeddings"])
    writer.add_embedding_length(config["hidden_size"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_head_count(config["num_attention_heads"])
    writer.add_head_count_kv(config["num_key_value_heads"])
    writer.add_rope_freq_base(config["rope_theta"])
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])


def add_tokenizer(writer: gguf.GGUFWriter, folder: Path) -> None:
    tokenizer = json.loads((folder / "tokenizer.json").read_bytes())
    ids: dict[str, int] = tokenizer["model"]["vocab"]
    tokens = sorted(ids, key=ids.__getitem__)
    special = {token["content"] for token in tokenizer["added_tokens"] if token["special"]}
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("smollm")
    writer.add_token_list(tokens)
    writer.add_token_types([gguf.TokenType.CONTROL if token in special else gguf.TokenType.NORMAL for token in tokens])
    writer.add_add_bos_token(False)
    gguf.SpecialVocab(folder, load_merges=True).add_to_gguf(writer, quiet=True)


def interleave(weights: NDArray[Any], heads: int) -> NDArray[Any]:
    """The hub's weights keep the two halves of each head's rotary pairs apart, and llama.cpp wants them side by side."""
    return weights.reshape(heads, 2, -1, weights.shape[1]).swapaxes(1, 2).reshape(weights.shape)


def add_weights(writer: gguf.GGUFWriter, folder: Path, config: dict[str, Any]) -> None:
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
    for hub_name, weights in sorted(load_file(folder / WEIGHTS).items()):
        if "q_proj" in hub_name:
            weights = interleave(weights, config["num_attention_heads"])
        elif "k_proj" in hub_name:
            weights = interleave(weights, config["num_key_value_heads"])
        # llama.cpp takes the vectors of its norms in 32 bits only.
        precision = np.float32 if weights.ndim == 1 else np.float16
        writer.add_tensor(f"{names[hub_name.removesuffix('.weight')]}.weight", weights.astype(precision))


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder = Path(snapshot_download(MODEL, allow_patterns=FILES))
    if hashlib.sha256((folder / WEIGHTS).read_bytes()).hexdigest() != WEIGHTS_SHA256:
        sys.exit(f"{folder / WEIGHTS} does not have the pinned SHA-256; delete it to download it again")
    config = json.loads((folder / "config.json").read_bytes())

    # The file gets its name only when it is whole, so that make does not take half a file for the model.
    partial = Path(f"{sys.argv[1]}.partial")
    writer = gguf.GGUFWriter(partial, "llama")
    add_shape(writer, config)
    add_tokenizer(writer, folder)
    add_weights(writer, folder, config)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    partial.replace(sys.argv[1])


if __name__ == "__main__":
    main()
