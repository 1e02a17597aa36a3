"""Downloads a small model from the Hugging Face hub, and writes it as a GGUF file for llama.cpp.

Usage: fetch_model.py FILE

The file's name says which model and precision it is to have: see VARIANTS. The models' makers publish them as
safetensors only. llama.cpp's own converter needs PyTorch and is not in its binary packages, so this script does what
that one does for this one family of models.
"""

import hashlib
import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

import gguf
import ml_dtypes  # noqa: F401  Importing it teaches NumPy bfloat16, the type of the weights.
import numpy as np
from huggingface_hub import snapshot_download
from numpy.typing import NDArray
from safetensors.numpy import load_file

WEIGHTS = "model.safetensors"
FILES = [WEIGHTS, "config.json", "tokenizer.json", "tokenizer_config.json"]


class Model(NamedTuple):
    name: str
    weights_sha256: str


SMOLLM2 = Model(
    "HuggingFaceTB/SmolLM2-135M-Instruct", "5af571cbf074e6d21a03528d2330792e532ca608f24ac70a143f6b369968ab8c"
)
SMOLLM = Model("HuggingFaceTB/SmolLM-135M-Instruct", "c1464c9ebccc6fb497aa4ccc8d74d29b33f9a9eddc4638a4575719357f532f2d")
# Each file's name, with its model and the precision of its matrices.
VARIANTS = {
    "smollm2.gguf": (SMOLLM2, "F16"),
    "smollm2-8-bit.gguf": (SMOLLM2, "Q8_0"),
    "smollm2-4-bit.gguf": (SMOLLM2, "Q4_0"),
    "smollm-8-bit.gguf": (SMOLLM, "Q8_0"),
}


def add_shape(writer: gguf.GGUFWriter, config: dict[str, Any]) -> None:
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


def add_weights(writer: gguf.GGUFWriter, folder: Path, config: dict[str, Any], precision: str) -> None:
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
    for hub_name, weights in sorted(load_file(folder / WEIGHTS).items()):
        if "q_proj" in hub_name:
            weights = interleave(weights, config["num_attention_heads"])
        elif "k_proj" in hub_name:
            weights = interleave(weights, config["num_key_value_heads"])
        kind = gguf.GGMLQuantizationType[precision_of(hub_name, weights, precision)]
        encoded = gguf.quantize(weights.astype(np.float32), kind)
        writer.add_tensor(f"{names[hub_name.removesuffix('.weight')]}.weight", encoded, raw_dtype=kind)


def precision_of(hub_name: str, weights: NDArray[Any], precision: str) -> str:
    """llama.cpp takes the vectors of its norms in 32 bits only, and its 4-bit files keep the embeddings in 8 bits."""
    if weights.ndim == 1:
        return "F32"
    return "Q8_0" if precision == "Q4_0" and "embed_tokens" in hub_name else precision


def main() -> None:
    if len(sys.argv) != 2 or Path(sys.argv[1]).name not in VARIANTS:
        sys.exit(__doc__)
    model, precision = VARIANTS[Path(sys.argv[1]).name]
    folder = Path(snapshot_download(model.name, allow_patterns=FILES))
    if hashlib.sha256((folder / WEIGHTS).read_bytes()).hexdigest() != model.weights_sha256:
        sys.exit(f"{folder / WEIGHTS} does not have the pinned SHA-256; delete it to download it again")
    config = json.loads((folder / "config.json").read_bytes())

    # The file gets its name only when it is whole, so that make does not take half a file for the model.
    partial = Path(f"{sys.argv[1]}.partial")
    writer = gguf.GGUFWriter(partial, "llama")
    writer.add_name(model.name)
    writer.add_file_type(gguf.LlamaFileType[f"MOSTLY_{precision}"])
    add_shape(writer, config)
    add_tokenizer(writer, folder)
    add_weights(writer, folder, config, precision)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    partial.replace(sys.argv[1])


if __name__ == "__main__":
    main()
