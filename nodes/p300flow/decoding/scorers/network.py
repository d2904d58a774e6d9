"""Runs an ONNX network on epochs, in whatever shape it was exported for."""

import math
import os
import tempfile
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.server.errors import InputError
from p300flow.server.extras import require

Order: TypeAlias = Literal["channels_first", "times_first"]

FLOATS = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
# Well within what a model's file may hold.
MAX_BYTES = 512 << 20


class Arrangement(NamedTuple):
    """How epochs are laid out for a network."""

    order: Order
    # That of the input, with -1 for a batch of any size.
    shape: tuple[int, ...]
    # The epochs in one call. None for any number.
    batch: int | None


def read_network(path: str) -> bytes:
    """The network in an .onnx file, with any weights that are in files beside it, as PyTorch leaves them."""
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise InputError(f"the network {path} is over {MAX_BYTES >> 20} MiB")
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the network {path}: {error.strerror or error}") from error
    try:
        _session(content)
    except InputError:
        content = _with_external_data(path)
    return content


class Network:
    def __init__(self, content: bytes) -> None:
        self._session = _session(content)
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or inputs[0].type not in FLOATS:
            takes = ", ".join(f"{own.name}: {own.type}" for own in inputs) or "none"
            raise InputError(f"the network must have one input, of floats, and it has {takes}")
        outputs = [own for own in self._session.get_outputs() if own.type in FLOATS]
        if not outputs:
            raise InputError("the network has no output that is an array of floats")
        self._input, self._output = inputs[0], outputs[0]
        self._arrangements: dict[tuple[int, int, Order | None], Arrangement] = {}
        if math.prod(size for size in self._output.shape[1:] if isinstance(size, int)) > 2:
            raise self._wrong_output(self._output.shape)

    def run(self, epochs: Array, order: Order | None) -> Array:
        """From (n_epochs, n_channels, n_times) to (n_epochs, 1 or 2). order: None to go by the input's shape."""
        key = (epochs.shape[1], epochs.shape[2], order)
        if key not in self._arrangements:
            self._arrangements[key] = self._arrange(*key)
        return self._run(epochs, self._arrangements[key])

    def _arrange(self, n_channels: int, n_times: int, order: Order | None) -> Arrangement:
        """The first that runs. A size that is declared to be free is often fixed further in."""
        sizes = [size if isinstance(size, int) and size > 0 else None for size in self._input.shape]
        failure = ""
        for arrangement in _arrangements(sizes or [None] * 3, n_channels, n_times, order):
            try:
                self._run(np.zeros((3, n_channels, n_times)), arrangement)
            except InputError:
                raise
            except ValueError as error:
                failure = failure or f". It says: {error}"
            else:
                return arrangement
        raise InputError(
            f"the network takes {_written(self._input.shape)}, and the epochs are (batch, {n_channels}, {n_times}), "
            f"which is {n_channels} channels of {n_times} samples. Choose the channels, the rate and the epocher's "
            f"duration that the network was trained with{failure}"
        )

    def _run(self, epochs: Array, arrangement: Arrangement) -> Array:
        values = epochs if arrangement.order == "channels_first" else epochs.transpose(0, 2, 1)
        size, results = arrangement.batch or len(epochs), []
        for start in range(0, len(epochs), size):
            # A last batch that is short is filled up with its own epochs.
            batch = np.resize(values[start : start + size], (size, *values.shape[1:]))
            given = np.ascontiguousarray(batch.reshape(arrangement.shape), FLOATS[self._input.type])
            try:
                (result,) = self._session.run([self._output.name], {self._input.name: given})
            except Exception as error:  # onnxruntime's errors have no base class of their own.
                raise ValueError(_gist(error)) from error
            if result.size not in (size, 2 * size):
                if arrangement.batch is None:
                    raise ValueError(f"it gives {_written(result.shape)} for {size} epochs")
                raise self._wrong_output(result.shape)
            results.append(result.reshape(size, -1))
        return np.concatenate(results, dtype=np.float64)[: len(epochs)]

    def _wrong_output(self, shape: Any) -> InputError:
        return InputError(
            f"the network gives {_written(shape)}, and a scorer needs (batch, 1) or (batch, 2): one value for a "
            "target, or one for each of the two classes"
        )


def _arrangements(sizes: list[int | None], n_channels: int, n_times: int, order: Order | None) -> Iterator[Arrangement]:
    """Those that an input's sizes allow, the most usual first. A size that is None is free."""
    for own in (order,) if order else ("channels_first", "times_first"):
        axes = (n_channels, n_times) if own == "channels_first" else (n_times, n_channels)
        for epoch in (axes, (n_channels * n_times,)):
            for shape in _with_singletons(epoch, sizes[1:]):
                if sizes[0] is None:
                    yield Arrangement(own, (-1, *shape), None)
                yield Arrangement(own, (sizes[0] or 1, *shape), sizes[0] or 1)
            # With no axis for the batch.
            for shape in _with_singletons(epoch, sizes):
                yield Arrangement(own, shape, 1)


def _with_singletons(epoch: tuple[int, ...], sizes: list[int | None]) -> Iterator[tuple[int, ...]]:
    for places in reversed([*combinations(range(len(sizes)), len(epoch))]):
        shape = tuple(epoch[places.index(axis)] if axis in places else 1 for axis in range(len(sizes)))
        if all(size in (None, own) for size, own in zip(sizes, shape, strict=True)):
            yield shape


def _session(content: bytes) -> Any:
    runtime, options = _runtime()
    # Otherwise a model's network could name any file in the working folder as its weights.
    with tempfile.TemporaryDirectory() as empty:
        options.add_session_config_entry("session.model_external_initializers_file_folder_path", empty)
        try:
            return runtime.InferenceSession(content, options, ["CPUExecutionProvider"])
        except Exception as error:
            raise InputError(f"onnxruntime {runtime.__version__} cannot load the network: {_gist(error)}") from error


def _with_external_data(path: str) -> bytes:
    """onnxruntime writes a network out again, and keeps inside it all the weights that are under a given size."""
    runtime, options = _runtime()
    options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.add_session_config_entry("session.optimized_model_external_initializers_file_name", "weights")
    options.add_session_config_entry("session.optimized_model_external_initializers_min_size_in_bytes", f"{MAX_BYTES}")
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(whole := Path(folder, "whole.onnx"))
        try:
            runtime.InferenceSession(path, options, ["CPUExecutionProvider"])
        except Exception as error:
            raise InputError(f"onnxruntime {runtime.__version__} cannot load {path}: {_gist(error)}") from error
        content = whole.read_bytes()
    try:
        _session(content)
    except InputError as error:
        raise InputError(
            f"the weights of {path} are in other files, and cannot be taken into a model. Export it as one file, in "
            "PyTorch with external_data=False"
        ) from error
    if len(content) > MAX_BYTES:
        raise InputError(f"the network {path} is over {MAX_BYTES >> 20} MiB")
    return content


def _runtime() -> tuple[Any, Any]:
    """onnxruntime, and the options for a session with one thread that reports nothing."""
    require("onnx", "an ONNX network")
    # It would otherwise send usage data to its makers.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    return onnxruntime, options


def _written(shape: Any) -> str:
    return f"({', '.join(str('any' if size is None else size) for size in shape)})"


def _gist(error: Exception) -> str:
    return " ".join(str(error).split(" : ", 3)[-1].split())[:400]
