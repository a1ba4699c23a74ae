"""The command that someone means who types as for gzip or zstd."""

import re
import shlex
from collections.abc import Collection, Sequence
from pathlib import Path

_LONG = {
    **dict.fromkeys(["--decompress", "--uncompress"], "d"),
    **dict.fromkeys(["--stdout", "--to-stdout"], "c"),
    **{"--compress": "z", "--keep": "k", "--recursive": "r", "--test": "t", "--list": "l"},
    **{"--best": "9", "--fast": "1", "--ultra": "9", "--force": "f", "--quiet": "q", "--verbose": "v", "--rm": "R"},
}
_SHORT = re.compile(r"-(?:[cdfklqrtvz]|\d|T\d+)+")
_COMMANDS = {"t": "inspect", "l": "inspect", "d": "decode", "z": "encode"}
_FLAGS = {"t": "--verify", "l": "--list", "c": "-o -", "f": "-f", "q": "-q"}
_OTHER_NAMES = {
    "compress": "z",
    "decompress": "d",
    "extract": "d",
    "unpack": "d",
    "test": "t",
    "verify": "t",
    "list": "l",
}
_REMARKS = {
    "R": "inputs are never removed, so delete them yourself once inspect --against has passed",
    "k": "inputs are always kept",
    "r": "a folder is always taken whole, and pack DIR -o NAME.zip makes one file of it",
}
_MOST_WORDS = 8
_FAST_LEVELS, _DEFAULT_LEVELS = 3, 6  # the highest of each


def hint(words: Sequence[str], commands: Collection[str], options: Collection[str]) -> str:
    """Empty if they show no such habit. `options` are those of the command that they begin with, if any."""
    command, rest = (words[0], words[1:]) if words and words[0] in commands else ("", words)
    letters, others = "", list[str]()
    for place, word in enumerate(rest):
        if word not in options and (word in _LONG or _SHORT.fullmatch(word)):
            letters += _LONG.get(word, word[1:]) + " "
        elif not command and not place and word in _OTHER_NAMES and not Path(word).exists():
            letters += _OTHER_NAMES[word]
        elif not command and word in commands and not Path(word).exists():
            command = word
        else:
            others.append(word)
    if not letters and (command or not any(map(_is_file, others))):
        return ""
    is_compressed = any(word.endswith((".ecgz", ".zip")) for word in others[:1])
    command = next((suggested for key, suggested in _COMMANDS.items() if key in letters), command)
    command = command or ("decode" if is_compressed else "encode")
    shown = [*others[:_MOST_WORDS], *["..."] * (len(others) > _MOST_WORDS)] or ["-" if "c" in letters else "FILE"]
    line = " ".join(["ecgzip", command, shlex.join(shown), *_flags(letters, command)])
    return "; ".join([f"did you mean: {line}", *(text for key, text in _REMARKS.items() if key in letters)])


def _is_file(word: str) -> bool:
    """Whether the word names a file, or a record that consists of several files."""
    path = Path(word)
    try:
        return bool(path.suffix) or path.exists() or any(sibling.stem == path.name for sibling in path.parent.iterdir())
    except OSError:
        return False


def _flags(letters: str, command: str) -> list[str]:
    wanted = {"inspect": "tlq", "encode": "cfq", "decode": "cfq"}.get(command, "fq")
    flags = [flag for key, flag in _FLAGS.items() if key in letters and key in wanted]
    flags += [f"-j {count}" for count in re.findall(r"T(\d{1,4})", letters) if int(count)][-1:]
    levels = re.findall(r"\d{1,2}", re.sub(r"T\d+", "", letters))
    if levels and command in ("encode", "pack", "bench") and not _FAST_LEVELS < int(levels[-1]) <= _DEFAULT_LEVELS:
        flags.append(f"--effort {'fast' if int(levels[-1]) <= _FAST_LEVELS else 'best'}")
    return flags
