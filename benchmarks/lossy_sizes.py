"""Mean ratios of whole `beat` files over the first leads of MIT-BIH, with the even and the odd records apart.

python benchmarks/lossy_sizes.py MITDB [EFFORT...]

The encoder's constants were chosen on the even-numbered records, so the odd ones show how they carry over.
"""

import io
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import ecgzip

RAW_PRD = "raw PRD 0.6"
TARGETS = {
    "`--max-error 5`": {"max_error": 5},
    "`--max-error 10`": {"max_error": 10},
    "`--prd 2`": {"prd": 2},
    "`--prd 5`": {"prd": 5},
    "`--prd 10`": {"prd": 10},
    RAW_PRD: {},
}


def ratio(header: Path, target: str, effort: str) -> float:
    options = TARGETS[target]
    if target == RAW_PRD:
        samples = ecgzip.decompress(ecgzip.compress(header, channels=[0], effort="fast")).channels[0]
        options = {"rms": 0.006 * float(np.sqrt(np.mean(samples**2.0)))}
    return ecgzip.encode(header, io.BytesIO(), channels=[0], effort=effort, **options).ratio


def main(folder: str, *efforts: str) -> None:
    headers = sorted(Path(folder).glob("*.hea"))
    is_odd = np.array([int(header.stem) % 2 == 1 for header in headers])
    efforts = efforts or ("default", "best")
    print("| target |", " | ".join(f"{effort}: all, even, odd" for effort in efforts), "|")
    print("| --- " * (len(efforts) + 1) + "|")
    with ProcessPoolExecutor() as pool:
        for target in TARGETS:
            cells = []
            for effort in efforts:
                ratios = np.array(list(pool.map(ratio, headers, [target] * len(headers), [effort] * len(headers))))
                cells.append(", ".join(f"{subset.mean():.1f}" for subset in (ratios, ratios[~is_odd], ratios[is_odd])))
            print(f"| {target} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
