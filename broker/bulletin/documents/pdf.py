"""A PDF as a document, and its pages as pictures. Runs in a worker process."""

import io
import logging
import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby, pairwise
from statistics import median
from typing import Any

import pdfplumber
import pypdfium2
from pdfminer.pdfdocument import PDFEncryptionError
from pdfplumber.page import Page
from pdfplumber.utils.clustering import cluster_objects
from pdfplumber.utils.text import extract_words

from broker.base.errors import InputError
from broker.base.notes import Note
from broker.bulletin.documents.english import LEGACY_FONT, UNREADABLE, english_of
from broker.bulletin.documents.model import Block, Box, Cell, Document, Paragraph, Table
from broker.bulletin.documents.page_breaks import join_pages
from broker.bulletin.documents.text import aligned_table

MAX_PAGES = 40
PICTURE_PIXELS = 1400
# A filled rectangle that is thicker than this is shading, not a table's rule.
_THICKEST_RULE_POINTS = 3.5
_SAME_LINE_POINTS = 4
# In heights of the type.
_COLUMN_GAP, _PARAGRAPH_GAP, _HEADING_SIZE = 1.5, 0.7, 1.15
_SIGNATURE = re.compile(r"\b(?:approved|authori[sz]ed|signed) by\b", re.IGNORECASE)
_SIGNATURE_CHARACTERS = 300
# A page with fewer characters, under a picture of this share of it, is a scan.
_LEAST_CHARACTERS, _SCAN_SHARE = 40, 0.7
_TYPE_IT = "Open it, and type or paste what it says."

# pdfplumber's characters, words and shapes.
Item = dict[str, Any]
Line = list[Item]


def read_pdf(data: bytes) -> Document:
    logging.getLogger("pdfminer").setLevel(logging.CRITICAL)
    pages, scanned = [], []
    try:
        with pdfplumber.open(io.BytesIO(data)) as pdf:
            if len(pdf.pages) > MAX_PAGES:
                raise InputError(f"the PDF has more than {MAX_PAGES} pages", _TYPE_IT)
            for page in pdf.pages:
                pages.append(_blocks(page))
                if _is_scan(page):
                    scanned.append(str(page.page_number))
                page.close()
    except Exception as error:
        if any(isinstance(each, PDFEncryptionError) for each in (error, *error.args)):
            raise InputError("the PDF is locked with a password", "Ask for a copy without one.") from None
        raise
    if not pages:
        raise InputError("the PDF is damaged, and has no pages", "Ask for it again.")
    document = english_of(Document(kind="pdf", blocks=tuple(join_pages(pages))))
    if not any(map(str.isalpha, document.text)):
        raise InputError("the PDF is a scan or a picture, with no text to read", _TYPE_IT)
    notes = []
    if scanned == [str(len(pages))] and _SIGNATURE.search(document.text[-_SIGNATURE_CHARACTERS:]):
        notes.append(
            Note("annex-unread", "the last page, after the signatures, is a picture and was not read")
        )
    elif scanned:
        notes.append(Note("page-unread", f"page {', '.join(scanned)} is a picture, and was not read"))
    if b"%%EOF" not in data[-2048:]:
        notes.append(Note("page-unread", "the PDF is cut short, so some of it may be missing"))
    return Document(kind="pdf", blocks=document.blocks, page_count=len(pages), notes=tuple(notes))


def count_pages(data: bytes) -> int:
    """As a viewer counts them, which also opens some files whose text cannot be read."""
    return min(len(pypdfium2.PdfDocument(data)), MAX_PAGES)


def draw_page(data: bytes, number: int) -> bytes:
    """The page as a PNG."""
    if not 0 < number <= count_pages(data):
        raise InputError(f"the PDF has no page {number}", "Open the bulletin again.")
    page = pypdfium2.PdfDocument(data)[number - 1]
    picture = io.BytesIO()
    page.render(scale=PICTURE_PIXELS / max(page.get_size())).to_pil().save(picture, "PNG")
    return picture.getvalue()


def _is_scan(page: Page) -> bool:
    covered = sum(each["width"] * each["height"] for each in page.images)
    return len(page.chars) < _LEAST_CHARACTERS and covered > _SCAN_SHARE * page.width * page.height


def _is_rule(item: Item) -> bool:
    if item["object_type"] not in ("rect", "curve"):
        return bool(item["object_type"] == "line")
    return bool(item["stroke"] or min(item["width"], item["height"]) <= _THICKEST_RULE_POINTS)


def _blocks(page: Page) -> list[Block]:
    # Bold type is sometimes made by printing each letter twice.
    once = {(c["text"], round(c["x0"]), round(c["top"])): c for c in page.chars}
    free = [
        each | {"text": UNREADABLE} if LEGACY_FONT.search(each["fontname"]) and each["text"].strip() else each
        for each in once.values()
    ]
    placed: list[tuple[float, Block]] = []
    # The smallest first, so that a frame round the page does not take the text of the tables inside it.
    for table in sorted(page.filter(_is_rule).find_tables(), key=lambda each: each.bbox[3] - each.bbox[1]):
        rows = []
        for row in table.rows:
            cells = []
            for edges in filter(None, row.cells):
                inside, free = _divide(free, edges)
                text, boxes = _passage(_lines(inside), page)
                cells.append(Cell(text=text, boxes=boxes, left=edges[0], right=edges[2]))
            rows.append(tuple(cells))
        placed.append((table.bbox[1], Table(tuple(rows))))
    placed += _unruled(_lines(free), page)
    return [block for _, block in sorted(placed, key=lambda each: each[0]) if block.text]


def _divide(characters: list[Item], edges: tuple[float, ...]) -> tuple[list[Item], list[Item]]:
    """Those inside the edges, and the rest."""
    left, top, right, bottom = (2 * each for each in edges)
    inside: list[Item] = []
    rest: list[Item] = []
    for each in characters:
        is_inside = top <= each["top"] + each["bottom"] < bottom and left <= each["x0"] + each["x1"] < right
        (inside if is_inside else rest).append(each)
    return inside, rest


def _lines(characters: list[Item]) -> list[Line]:
    # In the order of drawing, since padding spaces that overlap a word would otherwise split it.
    words = extract_words(characters, use_text_flow=True, x_tolerance=2)
    lines = cluster_objects(words, lambda each: (each["top"] + each["bottom"]) / 2, _SAME_LINE_POINTS)
    return [sorted(line, key=lambda each: each["x0"]) for line in lines]


def _passage(lines: list[Line], page: Page) -> tuple[str, tuple[Box, ...]]:
    text, boxes = "", []
    left, top = page.bbox[:2]
    for line in lines:
        for number, word in enumerate(line):
            if number == 0:
                text += "\n" if text else ""
            elif not -1 < word["x0"] - line[number - 1]["x1"] < 0.1 * word["height"]:
                text += " "
            # Symbol fonts put bullets and arrows among the private characters.
            letters = "".join(
                "•" if unicodedata.category(each) == "Co" else each
                for each in unicodedata.normalize("NFC", word["text"])
            )
            edges = (
                (word["x0"] - left) / page.width,
                (word["top"] - top) / page.height,
                (word["x1"] - left) / page.width,
                (word["bottom"] - top) / page.height,
            )
            boxes.append(Box(len(text), len(text) + len(letters), page.page_number, *edges))
            text += letters
    return text, tuple(boxes)


def _unruled(lines: list[Line], page: Page) -> Iterator[tuple[float, Block]]:
    """Headings, paragraphs and tables without rules, each with its top."""
    usual_height = median(word["height"] for line in lines for word in line) if lines else 0
    for is_tabular, group in groupby(zip(_in_table(lines), lines, strict=True), key=lambda each: each[0]):
        run = [line for _, line in group]
        if is_tabular and len(run) > 1:
            rows = [tuple(_cell(words, page) for words in _columns(line)) for line in run]
            yield run[0][0]["top"], aligned_table(rows)
            continue
        for paragraph in _paragraphs(run):
            text, boxes = _passage(paragraph, page)
            is_large = paragraph[0][0]["height"] > _HEADING_SIZE * usual_height
            is_heading = len(paragraph) < 3 and (is_large or text.isupper())
            yield paragraph[0][0]["top"], Paragraph(text=text, boxes=boxes, is_heading=is_heading)


def _in_table(lines: list[Line]) -> Iterator[bool]:
    """A table begins at a line with columns. A line without them belongs if it is set in, or amid rows."""
    has_columns = [len(_columns(line)) > 1 for line in lines]
    second_column = None
    for number, line in enumerate(lines):
        if has_columns[number]:
            second_column = second_column or _columns(line)[0][-1]["x1"]
        elif (
            second_column and line[0]["x0"] < second_column and not any(has_columns[number + 1 : number + 2])
        ):
            second_column = None
        yield second_column is not None


def _cell(words: Line, page: Page) -> Cell:
    text, boxes = _passage([words], page)
    return Cell(text=text, boxes=boxes, left=words[0]["x0"], right=words[-1]["x1"])


def _columns(line: Line) -> list[Line]:
    columns = [line[:1]]
    for before, word in pairwise(line):
        if word["x0"] - before["x1"] > _COLUMN_GAP * word["height"]:
            columns.append([])
        columns[-1].append(word)
    return columns


def _paragraphs(lines: list[Line]) -> list[list[Line]]:
    paragraphs = [lines[:1]]
    for above, line in pairwise(lines):
        if line[0]["top"] - above[0]["bottom"] > _PARAGRAPH_GAP * line[0]["height"]:
            paragraphs.append([])
        paragraphs[-1].append(line)
    return paragraphs
