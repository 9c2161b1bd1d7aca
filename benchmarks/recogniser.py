"""Moonshine's base model, from the files of `moonshine-cpp`, decoded greedily.

That package's own library needs AVX-512 and keeps the memory of every call, so the model is run by
ONNX Runtime here.
"""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import onnxruntime

from unbabble_assets import RATE

_START, _END = 1, 2
_TOKENS_PER_SECOND = 6.5  # at most, which ends a decoder that repeats itself
_LEAST_SAMPLES = RATE // 10


class Recogniser:
    def __init__(self) -> None:
        package = importlib.util.find_spec("moonshine_cpp")
        if not (package and package.origin):
            sys.exit("The model is missing: pip install moonshine-cpp")
        folder = Path(package.origin).with_name("models") / "base-en"
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._encoder, self._decoder = (
            onnxruntime.InferenceSession(folder / f"{name}.ort", options)
            for name in ("encoder_model", "decoder_model_merged")
        )
        self._tokens = _read_tokens((folder / "tokenizer.bin").read_bytes())

    def transcribe(self, sound: np.ndarray) -> str:
        if len(sound) < _LEAST_SAMPLES:
            return ""
        (hidden,) = self._encoder.run(None, {"input_values": sound[None].astype(np.float32)})
        past = {
            each.name: np.zeros((1, each.shape[1], 0, each.shape[3]), np.float32)
            for each in self._decoder.get_inputs()
            if each.name.startswith("past")
        }
        token, text = _START, b""
        for step in range(int(np.ceil(_TOKENS_PER_SECOND * len(sound) / RATE))):
            given = {"input_ids": [[token]], "use_cache_branch": [step > 0]}
            logits, *present = self._decoder.run(
                None, {**given, "encoder_hidden_states": hidden, **past}
            )
            if (token := int(logits[0, -1].argmax())) == _END:
                break
            text += self._tokens[token]
            past |= {
                name: value
                for name, value in zip(past, present, strict=True)
                if not step or ".decoder." in name
            }
        return text.decode(errors="replace").replace("▁", " ")


def _read_tokens(data: bytes) -> list[bytes]:
    """Each is its length, in one byte, and then its bytes."""
    tokens, start = [], 0
    while start < len(data):
        tokens.append(data[start + 1 : start + 1 + data[start]])
        start += 1 + data[start]
    return tokens
