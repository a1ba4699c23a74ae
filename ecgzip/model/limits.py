"""What a record and an .ecgz file may declare. The limits are part of the format: see spec/container.md."""

MAX_SIGNALS = 4096
MAX_SEGMENTS = 1 << 16
MAX_SIGNALS_IN_ALL_SEGMENTS = 1 << 18
MAX_FRAMES = (1 << 48) - 1
MAX_SKEW_SAMPLES = 1 << 20
MAX_FRAME_SAMPLES = 1 << 22  # in one frame, over all signals
MAX_BLOCK_SAMPLES = 1 << 24  # in one block, over all signals
MAX_PART_CHANNELS = 32
MAX_CHUNK_BYTES = 1 << 28
MAX_DESCRIPTION_BYTES = 1 << 25  # inflated
MAX_HEADER_BYTES = 1 << 22
MAX_PIECE_BYTES = 1 << 20  # of a stored file, inflated
MIN_RATE, MAX_RATE = 1e-9, 1e9
