"""A stream of numbers from a text file of any size, which knows the line of each."""

import codecs
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.reading.text import MAX_BYTES, encoding_of
from bfpa_ray.errors import InputError, quoted

BLOCK_BYTES = 1 << 20
_HEAD_BYTES = 1 << 14
BYTES_PER_NUMBER = 256  # Past this a file is padding, not numbers; it stops a compression bomb early.


class Tokens:
    def __init__(self, path: Path, stream: IO[bytes]) -> None:
        self.path = path
        self.head = b""  # The file's first bytes, once any token has been looked at.
        self._stream = stream
        self._decoder: codecs.IncrementalDecoder | None = None
        self._bytes = self._count = 0
        self._line = 1  # Where the current block starts.
        self._text = self._tail = ""
        self._words: list[str] = []
        self._next = 0

    def at_end(self) -> bool:
        while self._next == len(self._words):
            if not self._read_block():
                return True
        return False

    def peek(self, count: int) -> list[str]:
        """Return the next words without taking them; fewer than `count` if the file ends first."""
        while self.at_hand() < count and self._read_block(keep=True):
            pass
        return self._words[self._next : self._next + count]

    def peek_line(self) -> list[str]:
        """Return the words from here to the end of the line."""
        return [] if self.at_end() else self._text[self._offset(self._next) :].partition("\n")[0].split()

    def peek_lines(self, most: int) -> list[list[str]]:
        return [*itertools.islice(self.lines_at_hand(), most)]

    def lines_at_hand(self) -> Iterator[list[str]]:
        """Return the words of the next lines that have any, as far as they have been read."""
        return (line[0].split() for line in re.compile(r"\S[^\n]*").finditer(self._text, self._offset(self._next)))

    def at_hand(self) -> int:
        """Say how many words can be taken without reading on."""
        return len(self._words) - self._next

    def skip(self, count: int) -> None:
        self._next += count

    def take(self, count: int, what: str, placeholder: str | None = None, least: float = 0) -> Floats:
        numbers = self.take_up_to(count, what, placeholder, least)
        if len(numbers) < count:
            raise self.error(f"the file ends within {what}, after {len(numbers)} of {count} numbers", -1)
        return numbers

    def take_up_to(self, count: int, what: str, placeholder: str | None = None, least: float = 0) -> Floats:
        """Take finite numbers, from `least` up. The word `placeholder` stands for NaN in even positions."""
        numbers = np.empty(count)
        filled = 0
        while filled < count and not self.at_end():
            words = self._words[self._next : self._next + count - filled]
            unknown = [
                at for at in range(filled % 2, len(words) * bool(placeholder), 2) if words[at].lower() == placeholder
            ]
            for at in unknown:
                words[at] = "0"
            numbers[filled : filled + len(words)] = self._parse(words, what, least)
            if unknown:
                numbers[filled + np.array(unknown)] = np.nan
            filled += len(words)
            self._next += len(words)
        return numbers[:filled]

    def error(self, cause: str, ahead: int = 0) -> InputError:
        return InputError(f"{self.place(ahead)}: {cause}.")

    def place(self, ahead: int = 0) -> str:
        """Return the file and line of the word that lies `ahead` of the next one."""
        line = self._line + self._text.count("\n", 0, self._offset(self._next + ahead))
        return f"{self.path}, line {line}"

    def _offset(self, index: int) -> int:
        words = enumerate(re.finditer(r"\S+", self._text))
        return next((match.start() for at, match in words if at == index), 0)

    def _parse(self, words: list[str], what: str, least: float) -> Floats:
        numbers = finite_numbers(words, least)
        if numbers is None:
            at = next(at for at, word in enumerate(words) if finite_numbers([word], least) is None)
            raise self.error(
                f"{quoted(words[at])} in {what} is not a finite number{' of zero or more' * (least == 0)}", at
            )
        return numbers

    def _read_block(self, keep: bool = False) -> bool:
        """Read on, and tell whether there was more. The words at hand are dropped, unless they are to be kept."""
        block = self._stream.read(BLOCK_BYTES)
        if not block and not self._tail:
            return False
        self._bytes += len(block)
        if self._bytes > min(MAX_BYTES, 4 * BLOCK_BYTES + BYTES_PER_NUMBER * self._count):
            raise InputError(
                f"{self.path}: is past the limit of {MAX_BYTES >> 30} GiB decompressed, "
                f"or of {BYTES_PER_NUMBER} bytes a number."
            )
        if self._decoder is None:
            self.head = block[:_HEAD_BYTES]
            # A title may be in any code page, since it is not used. Elsewhere, a replaced byte is no number.
            self._decoder = codecs.getincrementaldecoder(encoding_of(block))("replace")
        text = self._tail + self._decoder.decode(block, final=not block)
        # The last word, or the line end after it, may go on in the next block.
        full = len(block) == BLOCK_BYTES
        cut = max(text.rfind(space) for space in " \t\n") + 1 if full else len(text)
        if not keep:
            self._line += self._text.count("\n")
            self._text = ""
            self._words = []
            self._next = 0
        self._tail = text[cut:]
        text = text[:cut].replace("\r\n", "\n").replace("\r", "\n").replace("\x1a", " ").replace("\0", " ")
        words = text.split()
        self._text += text
        self._words += words
        self._count += len(words)
        return True


def finite_numbers(words: list[str], least: float = -np.inf) -> Floats | None:
    """Convert words to finite numbers, or return None unless each is one."""
    try:
        numbers = np.array(words, dtype=np.float64)
    except ValueError:
        return None
    return numbers if not len(numbers) or (least <= numbers.min() > -np.inf and numbers.max() < np.inf) else None
