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
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError

BLOCK_BYTES = 1 << 20
_HEAD_BYTES = 1 << 14
BYTES_PER_NUMBER = 256  # Past this a file is padding, not numbers; it stops a compression bomb early.
_FILLED_LINE = re.compile(r"\S[^\n]*")


class Tokens:
    """The words of a text file, which is read a block at a time. A word can be peeked at before it is taken.

    Attributes:
        path: What messages call the file.
        head: The file's first bytes, once any word has been looked at.
    """

    def __init__(self, path: Path, stream: IO[bytes]) -> None:
        self.path = path
        self.head = b""
        self._stream = stream
        self._decoder: codecs.IncrementalDecoder | None = None
        self._bytes_read = 0
        self._words_read = 0
        self._text = ""  # What has been read and not yet dropped.
        self._first_line = 1  # The line on which that text starts.
        self._words: list[str] = []  # The words of that text.
        self._next = 0  # The position among them of the next to be taken.
        self._tail = ""  # The end of the last block, which may be a part of a word.

    def at_end(self) -> bool:
        """Tell whether no word is left, and read on if it takes that to know."""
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
        if self.at_end():
            return []
        line, _, _ = self._text[self._offset(self._next) :].partition("\n")
        return line.split()

    def peek_lines(self, most: int) -> list[list[str]]:
        """Return the first few of `lines_at_hand`."""
        return list(itertools.islice(self.lines_at_hand(), most))

    def lines_at_hand(self) -> Iterator[list[str]]:
        """Return the words of the next lines that have any, as far as they have been read."""
        lines = _FILLED_LINE.finditer(self._text, self._offset(self._next))
        return (line[0].split() for line in lines)

    def at_hand(self) -> int:
        """Say how many words can be taken without reading on."""
        return len(self._words) - self._next

    def skip(self, count: int) -> None:
        """Pass over words that have been peeked at."""
        self._next += count

    def take(self, count: int, what: str, placeholder: str | None = None, least: float = 0) -> Floats:
        """Take numbers as `take_up_to` does, and refuse the file if it has fewer than `count` left."""
        numbers = self.take_up_to(count, what, placeholder, least)
        if len(numbers) < count:
            raise self.error(f"the file ends within {what}, after {len(numbers)} of {count} numbers", -1)
        return numbers

    def take_up_to(self, count: int, what: str, placeholder: str | None = None, least: float = 0) -> Floats:
        """Take `count` finite numbers, or as many as are left.

        Args:
            count: How many are wanted.
            what: What messages call them, as in "the header".
            placeholder: A word, in lower case, that may stand in the even positions from 0. It gives NaN.
            least: The least number that is allowed.
        """
        numbers = np.empty(count)
        filled = 0
        while filled < count and not self.at_end():
            words = self._words[self._next : self._next + count - filled]
            even_positions = range(filled % 2, len(words), 2) if placeholder else ()
            unknown = [position for position in even_positions if words[position].lower() == placeholder]
            for position in unknown:
                words[position] = "0"
            numbers[filled : filled + len(words)] = self._parse(words, what, least)
            if unknown:
                numbers[filled + np.array(unknown)] = np.nan
            filled += len(words)
            self._next += len(words)
        return numbers[:filled]

    def error(self, cause: str, ahead: int = 0) -> InputError:
        """Make the refusal of the word that lies `ahead` of the next one. With -1, that is the last one taken."""
        return InputError(f"{self.file_and_line(ahead)}: {cause}.")

    def file_and_line(self, ahead: int = 0) -> str:
        """Return the file and line of the word that lies `ahead` of the next one."""
        line = self._first_line + self._text.count("\n", 0, self._offset(self._next + ahead))
        return f"{self.path}, line {line}"

    def _offset(self, position: int) -> int:
        """Find where a word starts in the text at hand, or return 0 if there is no such word."""
        for index, word in enumerate(re.finditer(r"\S+", self._text)):
            if index == position:
                return word.start()
        return 0

    def _parse(self, words: list[str], what: str, least: float) -> Floats:
        numbers = finite_numbers(words, least)
        if numbers is None:
            wrong = next(position for position, word in enumerate(words) if finite_numbers([word], least) is None)
            wanted = "a finite number of zero or more" if least == 0 else "a finite number"
            raise self.error(f"{quoted(words[wrong])} in {what} is not {wanted}", wrong)
        return numbers

    def _read_block(self, keep: bool = False) -> bool:
        """Read on, and tell whether there was more. The words at hand are dropped, unless they are to be kept."""
        block = self._stream.read(BLOCK_BYTES)
        if not block and not self._tail:
            return False
        self._bytes_read += len(block)
        self._check_size()
        text = self._whole_words_in(block)
        if not keep:
            self._first_line += self._text.count("\n")
            self._text = ""
            self._words = []
            self._next = 0
        words = text.split()
        self._text += text
        self._words += words
        self._words_read += len(words)
        return True

    def _check_size(self) -> None:
        if self._bytes_read > min(MAX_BYTES, 4 * BLOCK_BYTES + BYTES_PER_NUMBER * self._words_read):
            raise InputError(
                f"{self.path}: is past the limit of {MAX_BYTES >> 30} GiB decompressed, "
                f"or of {BYTES_PER_NUMBER} bytes a number."
            )

    def _whole_words_in(self, block: bytes) -> str:
        """Decode a block, with plain line ends. Its last word is held back if more of the file may follow."""
        if self._decoder is None:
            self.head = block[:_HEAD_BYTES]
            # A title may be in any code page, since it is not used. Elsewhere, a replaced byte is no number.
            self._decoder = codecs.getincrementaldecoder(encoding_of(block))("replace")
        text = self._tail + self._decoder.decode(block, final=not block)
        # The last word, or the line end after it, may go on in the next block.
        may_go_on = len(block) == BLOCK_BYTES
        cut = max(text.rfind(space) for space in " \t\n") + 1 if may_go_on else len(text)
        self._tail = text[cut:]
        return text[:cut].replace("\r\n", "\n").replace("\r", "\n").replace("\x1a", " ").replace("\0", " ")


def finite_numbers(words: list[str], least: float = -np.inf) -> Floats | None:
    """Convert words to finite numbers from `least` up, or return None unless each is one."""
    try:
        numbers = np.array(words, dtype=np.float64)
    except ValueError:
        return None
    if len(numbers) == 0:
        return numbers
    lowest = numbers.min()  # It is NaN if any number is.
    are_allowed = lowest >= least and lowest > -np.inf and numbers.max() < np.inf
    return numbers if are_allowed else None
