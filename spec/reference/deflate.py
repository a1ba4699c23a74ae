"""Raw DEFLATE streams (RFC 1951), which hold the description and stored pieces."""

import zlib

from .notation import Damaged, require


def inflate(stream: bytes, limit: int, dictionary: bytes = b"") -> bytes:
    """The content, at most `limit` bytes, of exactly one stream."""
    inflater = zlib.decompressobj(-15, dictionary)
    try:
        content = inflater.decompress(stream, limit + 1)
    except zlib.error as error:
        raise Damaged(f"a DEFLATE stream is broken: {error}") from None
    require(len(content) <= limit, f"a DEFLATE stream holds more than {limit} bytes")
    require(inflater.eof, "a DEFLATE stream is cut short")
    require(not inflater.unused_data, "bytes follow a DEFLATE stream")
    return content
