"""packed.md: payload 7."""

from ..notation import Fields, require, valid, within


def decode(parameters: bytes, data: bytes, n: int, channels: int) -> list[list[int]]:
    fields = Fields(parameters)
    samples, at = [], 0
    for _ in range(channels):
        low, width = valid(fields.signed_varint()), within(fields.varint(), 0, 32)
        channel_bytes = data[at : (at := at + (n * width + 7) // 8)]
        # The five bytes from a field's first hold all of it.
        words = (int.from_bytes(channel_bytes[t * width // 8 : t * width // 8 + 5], "little") for t in range(n))
        samples.append([valid(low + (x >> t * width % 8) % 2**width) for t, x in enumerate(words)])
    fields.finish()
    require(at == len(data), "the packed samples do not fill their data")
    return samples
