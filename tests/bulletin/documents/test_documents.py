import json
import zipfile

import pytest

from broker.base.errors import InputError
from broker.bulletin.documents import files
from broker.bulletin.documents.alignment import align, located_boxes
from broker.bulletin.documents.english import english_of
from broker.bulletin.documents.html import read_html
from broker.bulletin.documents.model import Document, Paragraph, Table
from broker.bulletin.documents.pdf import read_pdf
from broker.bulletin.mail import MAX_FILES, read_mail
from tests.bulletin.documents import writers
from tests.bulletin.documents.writers import HEADINGS, ROWS, TITLE, pdf_of, printed, tabulated
from tests.bulletin.support import areas, codes, draft
from tests.support import run_cli


def rows_of(document):
    [table] = document.tables()
    return [[cell.text for cell in row] for row in table.rows]


@pytest.mark.parametrize("write", [writers.as_pdf, writers.as_docx, writers.as_html])
def test_each_kind_of_file_gives_the_same_model(write):
    bulletin = read_mail(write())
    assert rows_of(bulletin.documents[0]) == ROWS
    assert bulletin.text.split()[:4] == TITLE[0].split()


def test_a_row_that_runs_over_a_page_break_is_joined_and_running_heads_are_read_once():
    def page(number, rows):
        return printed(["Hill Survey Office"], 780) + tabulated(rows) + printed([f"Page {number} of 3"], 30)

    document = read_pdf(
        pdf_of(
            page(1, [HEADINGS, ["Kandy", "Doluwa,", "", "Ganga Ihala"]]),
            page(2, [HEADINGS, ["", "Akurana", "", "Korale"], ["", "", "", ""], ["Galle", "", "Neluwa", ""]]),
            page(3, [["Matara", "Pasgoda", "", ""]]),
        )
    )
    assert [row for row in rows_of(document) if any(row)] == [
        HEADINGS,
        ["Kandy", "Doluwa,\nAkurana", "", "Ganga Ihala\nKorale"],
        ["Galle", "", "Neluwa", ""],
        ["Matara", "Pasgoda", "", ""],
    ]
    assert document.text.count("Hill Survey Office") == 1 and "Page" not in document.text


def test_shading_is_not_taken_for_a_table_s_rules():
    shading = b"0.9 g 174 640 120 14 re f 174 654 120 14 re f 0 g\n"
    assert rows_of(read_pdf(pdf_of(shading + tabulated(ROWS)))) == ROWS


def test_tamil_in_a_font_from_before_unicode_is_left_out():
    page = printed(["Flood warning for Galle"]) + printed(["nts;s mghak"], 740, font=2)
    assert read_pdf(pdf_of(page)).text == "Flood warning for Galle"


@pytest.mark.parametrize(
    ("text", "english"),
    [
        ("Flood warning for Galle\nගංවතුර 24 NBRO\nவெள்ள எச்சரிக்கை", "Flood warning for Galle"),
        ("ගාල්ල / Galle district", "/ Galle district"),
        ("Flood warning\nnts;s vr;rhpf;if", "Flood warning"),
        ("Galle;Matara;Kandy", "Galle;Matara;Kandy"),
        ("岩手県に津波警報を発表しました。ただちに避難してください\nJMA", None),
    ],
)
def test_the_english_is_taken_unless_there_is_next_to_none(text, english):
    assert english_of(Document(kind="pdf", blocks=(Paragraph(text=text),))).text == (english or text)


def test_a_cell_with_no_english_is_kept_so_that_it_does_not_look_empty():
    rows = [HEADINGS, ["Kegalle", "", "", "මාවනැල්ල"]]
    assert rows_of(read_mail(writers.as_docx(rows)).documents[0]) == rows


def test_evidence_is_found_on_the_page():
    bulletin = read_mail(writers.mail_with(writers.as_pdf()))
    boxes = {
        bulletin.text[e.start : e.end]: e for e in located_boxes(align(bulletin.documents[-1], bulletin.text))
    }
    box = boxes["Ruwanwella"]
    # The writer puts it 434 points from the left, on a baseline 134 points from the top.
    assert (box.page, round(box.left * 600)) == (1, 434) and box.top * 800 < 134 < box.bottom * 800


def test_word_s_merged_cells_letterhead_and_tracked_changes():
    def cell(text, properties=""):
        return f"<w:tc><w:tcPr>{properties}</w:tcPr>{writers.word_paragraph(text)}</w:tc>"

    first = cell("Kandy", '<w:vMerge w:val="restart"/>') + cell("Doluwa", '<w:gridSpan w:val="2"/>')
    second = cell("", "<w:vMerge/>") + cell("Akurana") + cell("Minipe")
    changed = "<w:p><w:del><w:r><w:delText>No </w:delText></w:r></w:del>"
    changed += "<w:ins><w:r><w:t>Flood</w:t></w:r></w:ins></w:p>"
    body = f"{changed}<w:tbl><w:tr>{first}</w:tr><w:tr>{second}</w:tr></w:tbl>"
    [document] = read_mail(writers.docx_of(body, header1=writers.word_paragraph("EXERCISE"))).documents
    assert [each.text for each in document.blocks[:2]] == ["EXERCISE", "Flood"]
    assert [[(c.text, c.left, c.right) for c in row] for row in document.tables()[0].rows] == [
        [("Kandy", 0, 1), ("Doluwa", 1, 3)],
        [("Akurana", 1, 2), ("Minipe", 2, 3)],
    ]


def test_a_table_that_lays_out_an_html_mail_is_prose():
    inner = "<table><tr><td rowspan=2>Kandy<td>Doluwa<tr><td>Minipe</table>"
    document = read_html(f"<h1>Flood</h1><table><tr><td>Dear all<td>{inner}<tr><td>Regards</table>")
    heading, greeting, table, closing = document.blocks
    assert (heading.is_heading, greeting.text, closing.text) == (True, "Dear all", "Regards")
    assert isinstance(table, Table) and [(each.text, each.left) for each in table.rows[1]] == [("Minipe", 1)]


UNREADABLE = {
    "is a scan": pdf_of(writers.PICTURE),
    "locked with a password": pdf_of(printed(TITLE), trailer=writers.LOCK),
    "PDF is damaged": writers.as_pdf()[:200],
    "more than 40 pages": pdf_of(*[printed(TITLE)] * 41),
    "Word document is damaged": writers.as_docx()[:-30],
    "expands past the limit": writers.docx_of(" " * 21_000_000),
}


@pytest.mark.slow
@pytest.mark.parametrize("reason", UNREADABLE)
def test_a_file_that_cannot_be_read_says_why_and_its_mail_is_still_drafted(reason):
    with pytest.raises(InputError, match=reason):
        read_mail(UNREADABLE[reason])
    drafted = draft(writers.mail_with(UNREADABLE[reason], body="A flood warning is in force for Galle."))
    assert areas(drafted) == ["Galle"]
    assert any(each.code == "attachment-unread" and reason in each.text for each in drafted.notes)


def test_a_scanned_page_among_others_is_pointed_out():
    [note] = read_pdf(pdf_of(printed(TITLE), writers.PICTURE)).notes
    assert (note.code, note.text) == ("page-unread", "page 2 is a picture, and was not read")


@pytest.mark.parametrize(("limit", "value"), [("MAX_SECONDS", 0.01), ("MAX_MEMORY_BYTES", 1_000_000)])
def test_a_file_that_takes_too_much_time_or_memory_is_stopped(monkeypatch, limit, value):
    monkeypatch.setattr(files, limit, value)
    with pytest.raises(InputError, match="takes more than"):
        read_mail(pdf_of(printed([limit * 5] * 2000)))


def test_attachments_past_the_limit_are_named_and_not_read():
    one = writers.mail_with(writers.as_docx(), "warning.docx")
    boundary = one.strip().split(b"\n")[-1].removesuffix(b"--")
    head, body, attachment, end = one.split(boundary + b"\n", 2)[:2] + one.split(boundary)[2:]
    mail = head + boundary + b"\n" + body + (boundary + attachment) * (MAX_FILES + 1) + boundary + end
    assert len(read_mail(mail).documents) == MAX_FILES and "attachment-unread" in codes(draft(mail))


@pytest.mark.slow
def test_batch_drafts_each_kind_of_file_and_says_why_one_is_refused(tmp_path):
    written = {"a.pdf": writers.as_pdf(), "b.docx": writers.as_docx(), "c.html": writers.as_html()}
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        for name, data in (written | {"d.pdf": UNREADABLE["is a scan"]}).items():
            archive.writestr(name, data)
    run_cli("batch", str(tmp_path / "in.zip"), "--out", str(tmp_path / "out"), "--profile", "lk")
    lines = [json.loads(each) for each in (tmp_path / "out" / "results.jsonl").read_text().splitlines()]
    reasons = {each["source"].rpartition("/")[2]: each["reason"] for each in lines}
    assert all("landslide, Urgent" in reasons[name] for name in written) and "is a scan" in reasons["d.pdf"]


def test_a_picture_after_the_signatures_is_an_annex():
    signed = printed([*TITLE, "Approved by: the Director"])
    assert [each.code for each in read_pdf(pdf_of(signed, writers.PICTURE)).notes] == ["annex-unread"]
    assert [each.code for each in read_pdf(pdf_of(writers.PICTURE, signed)).notes] == ["page-unread"]
