"""Sentence embeddings from public models, for datasets.py. Each is the mean of the model's last layer, of unit length."""

from collections.abc import Callable

import numpy as np
from huggingface_hub import hf_hub_download
from tokenizers import Tokenizer

BATCH_TOKENS = 1024


def embed(texts: list[str], repo: str, model: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Texts of one length go through the model together, so nothing is padded."""
    tokenizer = Tokenizer.from_file(hf_hub_download(repo, "tokenizer.json"))
    tokenizer.no_padding()
    tokens = [encoding.ids for encoding in tokenizer.encode_batch(texts)]
    lengths = np.array([len(ids) for ids in tokens])
    means: dict[int, np.ndarray] = {}
    for length in np.unique(lengths):
        same = np.flatnonzero(lengths == length)
        for batch in np.array_split(same, len(same) * length // BATCH_TOKENS + 1):
            means.update(zip(batch, model(np.array([tokens[i] for i in batch], np.int64)).mean(1), strict=True))
    rows = np.array([means[i] for i in range(len(texts))])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def minilm(texts: list[str]) -> np.ndarray:
    import onnxruntime

    repo = "Xenova/all-MiniLM-L6-v2"
    session = onnxruntime.InferenceSession(hf_hub_download(repo, "onnx/model.onnx"))

    def model(ids: np.ndarray) -> np.ndarray:
        feed = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        return session.run(None, feed)[0]

    return embed(texts, repo, model)


def mpnet(texts: list[str]) -> np.ndarray:
    from safetensors.numpy import load_file

    repo = "sentence-transformers/all-mpnet-base-v2"
    return embed(texts, repo, MpNet(load_file(hf_hub_download(repo, "model.safetensors"))))


class MpNet:
    """The model in NumPy, which spares the benchmarks some gigabytes of PyTorch."""

    LAYERS = HEADS = 12

    def __init__(self, weights: dict[str, np.ndarray]) -> None:
        self.weights = weights

    def __call__(self, ids: np.ndarray) -> np.ndarray:
        count, length = ids.shape
        # Positions 0 and 1 are for padding.
        positions = self.weights["embeddings.position_embeddings.weight"][2 : 2 + length]
        rows = (self.weights["embeddings.word_embeddings.weight"][ids] + positions).reshape(count * length, -1)
        rows, bias = self.normalise("embeddings.LayerNorm", rows), self.offset_bias(length)
        for layer in (f"encoder.layer.{number}" for number in range(self.LAYERS)):
            rows = self.normalise(f"{layer}.attention.LayerNorm", rows + self.attend(layer, rows, bias))
            wide = self.linear(f"{layer}.intermediate.dense", rows)
            # GELU, in its usual approximation.
            wide *= 0.5 + 0.5 * np.tanh(wide * (0.7978846 + 0.0356774 * wide * wide))
            rows = self.normalise(f"{layer}.output.LayerNorm", rows + self.linear(f"{layer}.output.dense", wide))
        return rows.reshape(count, length, -1)

    def linear(self, name: str, rows: np.ndarray) -> np.ndarray:
        return rows @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"]

    def normalise(self, name: str, rows: np.ndarray) -> np.ndarray:
        rows = (rows - rows.mean(1, keepdims=True)) / np.sqrt(rows.var(1, keepdims=True) + 1e-5)
        return rows * self.weights[f"{name}.weight"] + self.weights[f"{name}.bias"]

    def offset_bias(self, length: int) -> np.ndarray:
        """Offsets below 8 have a bias each, and those up to 128 share eight more. Forward ones have their own 16."""
        offsets = np.arange(length) - np.arange(length)[:, None]
        far = np.minimum(8 + 2 * np.log2(np.maximum(abs(offsets), 8) / 8), 15).astype(int)
        buckets = 16 * (offsets > 0) + np.where(abs(offsets) < 8, abs(offsets), far)
        return self.weights["encoder.relative_attention_bias.weight"][buckets].transpose(2, 0, 1)

    def attend(self, layer: str, rows: np.ndarray, bias: np.ndarray) -> np.ndarray:
        shape = (-1, bias.shape[1], self.HEADS, rows.shape[1] // self.HEADS)
        queries, keys, values = (
            self.linear(f"{layer}.attention.attn.{part}", rows).reshape(shape).swapaxes(1, 2) for part in "qkv"
        )
        scores = queries @ keys.swapaxes(2, 3) / shape[3] ** 0.5 + bias
        shares = np.exp(scores - scores.max(3, keepdims=True))
        mixed = shares / shares.sum(3, keepdims=True) @ values
        return self.linear(f"{layer}.attention.attn.o", mixed.swapaxes(1, 2).reshape(rows.shape))
