"""What PipeWire's real-time thread calls: it hands each buffer to a stream callback."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.system import call_entry, sleep_ms, wall_ns

# Byte offsets in the 64-bit structures pw_buffer, spa_buffer, spa_data and spa_chunk.
_SPA_BUFFER, _REQUESTED = 0, 24
_DATAS = 16
_CAPACITY, _MEMORY, _CHUNK = 20, 24, 32
_OFFSET, _SIZE, _STRIDE = 0, 4, 8
# The kernel kills a process whose real-time thread runs for 200 ms on end, the limit that RTKit
# sets. That happens only when the callback is so slow that audio is being lost anyway.
_LONGEST_RUN_NS, _LEAST_REST_NS = 50_000_000, 200_000


def _reader(kind: Any) -> Any:
    @intrinsic
    def read(_typing: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            pointer = builder.inttoptr(values[0], context.get_value_type(kind).as_pointer())
            return context.cast(builder, builder.load(pointer), kind, types.int64)

        return types.int64(types.int64), lower

    return read


_read64, _read32 = _reader(types.int64), _reader(types.uint32)


@intrinsic
def _write32(_typing: Any, address: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        word = context.cast(builder, values[1], types.int64, types.uint32)
        builder.store(word, builder.inttoptr(values[0], word.type.as_pointer()))

    return types.void(types.int64, types.int64), lower


class Exchange(Record):
    stream: int  # addresses: of the pw_stream,
    dequeue: int  # of its two functions, which neither lock nor allocate,
    queue: int
    callback: int  # and of the stream callback and its state
    state: int
    capturing: int
    stride: int  # bytes per frame
    frames: int  # in the last buffer
    rested_ns: int  # when this thread last slept
    returned_ns: int


@kernel
def _serve(exchange: Exchange, buffer: int) -> None:
    data = _read64(_read64(buffer + _SPA_BUFFER) + _DATAS)
    memory, chunk = _read64(data + _MEMORY), _read64(data + _CHUNK)
    capacity, stride = _read32(data + _CAPACITY), exchange.stride
    if memory == 0:
        return
    if exchange.capturing:
        offset = min(_read32(chunk + _OFFSET), capacity)
        frames = min(_read32(chunk + _SIZE), capacity - offset) // stride
        source, output = memory + offset, 0
    else:
        frames = min(_read64(buffer + _REQUESTED), capacity // stride)
        source, output = 0, memory
        _write32(chunk + _OFFSET, 0)
        _write32(chunk + _SIZE, frames * stride)
        _write32(chunk + _STRIDE, stride)
    if frames:
        exchange.frames = frames
        call_entry(exchange.callback, (source, output, frames, 0, 0, exchange.state))


@Entry
def process(exchange: Exchange) -> None:
    start = wall_ns()
    if start - exchange.returned_ns > _LEAST_REST_NS:
        exchange.rested_ns = start
    buffer = call_entry(exchange.dequeue, (exchange.stream,))
    while buffer:
        _serve(exchange, buffer)
        call_entry(exchange.queue, (exchange.stream, buffer))
        buffer = call_entry(exchange.dequeue, (exchange.stream,)) if exchange.capturing else 0
    if wall_ns() - exchange.rested_ns > _LONGEST_RUN_NS:
        sleep_ms(1)
        exchange.rested_ns = wall_ns()
    exchange.returned_ns = wall_ns()
