"""Any bytes of an exact record's original files, from only the frames that they hold."""

import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ecgzip.formats import sample_bytes
from ecgzip.formats.wfdb.files import PlainWriter, file_groups
from ecgzip.model.frames import ReadFrames
from ecgzip.model.record import Piece, Role, Source

_WHOLE_GROUPS = 6  # frames, whatever their width and format


def byte_ranges(source: Source, frames: ReadFrames, name: str) -> Callable[[int, int], bytes] | None:
    """A function of an offset and a count. It is None for a file that has to be restored from its start."""
    record = source.record
    headers = {f"{segment.name}.hea": segment.heading for segment in record.segments if record.segmented}
    if heading := (headers | {f"{record.name}.hea": record.heading}).get(name):
        return lambda offset, count: heading.original[offset : offset + count]
    users = [
        (index, group)
        for index, segment in enumerate(record.segments)
        for group in file_groups(segment.signals)
        if segment.signals[group.start].file == name and segment.signals[group.start].format
    ]
    if len(users) > 1 or (users and record.signal_files[name].format in (8, *sample_bytes.FLAC_FORMATS)):
        return None
    pieces = [item for item in source.extras() if isinstance(item, Piece) and item.name == name]
    if not users:
        data = b"".join(piece.data for piece in pieces if piece.role == Role.ANNOTATION_FILE)
        return lambda offset, count: data[offset : offset + count]
    return partial(_signal_bytes, source, frames, *users[0], pieces)


def _signal_bytes(
    source: Source, read: ReadFrames, index: int, group: range, pieces: list[Piece], offset: int, count: int
) -> bytes:
    segment, origin = source.record.segments[index], source.record.starts[index]
    signals = [replace(signal, offset=0) for signal in segment.signals[group.start : group.stop]]
    fmt, preamble, width = signals[0].format, segment.signals[group.start].offset, sum(s.per_frame for s in signals)
    step = sample_bytes.byte_count(fmt, _WHOLE_GROUPS * width)
    first, end = max(0, offset - preamble) // step, max(0, -(-(offset + count - preamble) // step))
    low, high = first * _WHOLE_GROUPS, min(end * _WHOLE_GROUPS, segment.frames or 0)
    out = bytearray()
    if low < high:
        writer = PlainWriter(stream := _Kept(), signals)
        for block in read(origin + low, origin + high):
            writer.write(block.channels[group.start : group.stop], block.frames)
        writer.close()
        _lay(out, stream.getvalue(), preamble + first * step - offset, count)
    for piece in pieces:
        _lay(out, piece.data, piece.offset - offset, count)
    return bytes(out)


def _lay(out: bytearray, data: bytes, at: int, count: int) -> None:
    """Lays what falls among the first `count` bytes over them."""
    if at < count and (data := data[max(0, -at) : count - at]):
        out.extend(bytes(max(0, max(0, at) - len(out))))
        out[max(0, at) : max(0, at) + len(data)] = data


class _Kept(io.BytesIO):
    def close(self) -> None:
        """A writer closes its file, and its bytes are still needed."""
