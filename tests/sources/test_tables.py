"""Event, label, text and signal tables give the same result however a spreadsheet saved them."""

import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import brainzoo
from brainzoo import BrainzooError, Notice
from brainzoo.sources.opening.sheets import parse_sheet
from tests.support.files import EEG, write_edf


def save(path, rows, delimiter=",", encoding="utf-8", commas=False, title=None, gaps=False, upper=False, newline="\n"):
    header, *body = [[str(cell) for cell in row] for row in rows]
    if commas:
        body = [[re.sub(r"^(-?\d+)\.", r"\1,", cell) for cell in row] for row in body]
    rows = [[f" {cell.upper()} " for cell in header] if upper else header, *body]
    if gaps:
        rows = [[], *rows[:2], [""] * len(header), [], *rows[2:], [""] * len(header)]
    if title:
        rows = [title, *rows]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=newline).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


FORMS = {
    "clean": {},
    "bom": {"encoding": "utf-8-sig", "newline": "\r\n"},
    "utf-16": {"encoding": "utf-16", "delimiter": "\t"},
    "semicolons": {"delimiter": ";"},
    "decimal commas": {"delimiter": ";", "commas": True},
    "quoted decimal commas": {"commas": True},
    "title": {"title": ["Study 3, exported 1.2.2024"]},
    "padded title": {"title": ["Text and label of each onset", "", ""]},
    "title like a header": {"title": ["Time: 14:30", "Date: 2024-01-02"]},
    "excel's hint": {"title": ["sep=", ""], "delimiter": ";"},
    "empty rows": {"gaps": True},
    "upper case": {"upper": True},
    "everything": {
        "encoding": "utf-16",
        "delimiter": ";",
        "commas": True,
        "title": ["Run 1"],
        "gaps": True,
        "upper": True,
        "newline": "\r\n",
    },
}
forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@forms
def test_event_label_and_text_tables(tmp_path, form):
    save(
        tmp_path / "a_events.csv",
        [["onset", "duration", "trial_type"], [1.25, 2.5, 1.0], [4.5, 2.5, "Go"], [7, 2.5, 9]],
        **form,
    )
    labels = save(tmp_path / "labels.csv", [["code", "label"], [1, "ask"], ["go", "tell"]], **form)
    texts = save(
        tmp_path / "texts.csv", [["label", "text"], ["ask", "Wie spät, bitte; 1.5 h?"], ["TELL", 'Say "hi".']], **form
    )
    data = brainzoo.load_dataset(write_edf(tmp_path / "a.edf"), events=str(labels), texts=str(texts))
    assert (data.onsets.tolist(), data.labels.tolist(), data.span) == ([1.25, 4.5], ["ask", "tell"], (0, 2.5))
    assert data.table["text"].tolist() == ["Wie spät, bitte; 1.5 h?", 'Say "hi".']


@forms
def test_signal_tables(tmp_path, form):
    markers = np.zeros(1000)
    markers[[0, 250]], markers[600:750] = 1, 2
    rows = np.column_stack([np.arange(1000) / 100, EEG.T.round(3), markers]).tolist()
    data = brainzoo.load_dataset(save(tmp_path / "a.csv", [["time", "C3", "Cz", "C4", "marker"], *rows], **form))
    np.testing.assert_allclose(data.recordings[0].signal, 1e-6 * EEG.round(3), atol=1e-15)
    assert (data.sfreq, [channel.key for channel in data.channels]) == (100, ["c3", "cz", "c4"])
    assert (data.onsets.tolist(), data.durations.tolist(), data.labels.tolist()) == (
        [0, 2.5, 6],
        [0, 0, 1.5],
        ["1", "1", "2"],
    )


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=5), st.sampled_from(";\t"), st.booleans())
def test_any_numbers_survive_either_decimal_mark(numbers, delimiter, commas):
    cells = [repr(each).replace(".", "," if commas else ".") for each in numbers]
    sheet = parse_sheet("\n".join(f"{cell}{delimiter}{cell}" for cell in ["a", *cells]), "table")
    np.testing.assert_allclose(sheet.numbers(1), numbers, rtol=1e-12, atol=1e-300)


def test_no_label_or_bookkeeping_column_passes_for_a_channel(tmp_path):
    header = ["", "Time (ms)", "Fz (mV)", "Trial", "EMG", "note", "Marker", "label", "Pz (mV)"]
    rows = [
        [at, 4 * at, EEG[0, at] / 1000, at // 50, 1, "ok", "go" if at == 50 else "", at // 50, EEG[1, at] / 1000]
        for at in range(100)
    ]
    data = brainzoo.load_dataset(save(tmp_path / "a.csv", [header, *rows]))
    np.testing.assert_allclose(data.recordings[0].signal, 1e-6 * EEG[:2, :100])
    assert (data.sfreq, data.onsets.tolist(), data.labels.tolist()) == (250, [0.2], ["go"])
    assert brainzoo.load_dataset(tmp_path / "a.csv", markers="label", events=[0, 1]).labels.tolist() == ["0", "1"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"onset,label\n1.5,a\nsoon,b\n", "line 3: 'soon' under 'onset' is not a number"),
        (b"onset;label\n1.5;a\n\n1,234;b\n", "line 4: '1,234' under 'onset' is not a number"),
        (b"onset,label\n1,5,a\n", "line 2 has more cells than the header"),
        (b'onset,label\n"1,500",a\n"12,500",b\n', "line 2: the comma in '1,500' may mark decimals or thousands"),
        (b"Onset (min),label\n1,a\n", "is not s, ms or samples"),
        (b"when,label\n1,a\n", "needs a header row with a column named onset"),
        (b"onset,label\n1,caf\xe9\n", "line 2 is not UTF-8"),
    ],
)
def test_an_unclear_events_table_is_refused_with_its_line(tmp_path, content, message):
    (tmp_path / "a_events.csv").write_bytes(content)
    with pytest.raises(BrainzooError, match=f"a_events.csv.*{message}"):
        brainzoo.load_dataset(write_edf(tmp_path / "a.edf"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("C3,C4\n1,2\n3,4\n", "--read sfreq=HZ"),
        ("1,2\n3,4\n", "needs a header row"),
        ("time,C3,C4\n0,1,2\n1,3,4\n2,5,6\n", "too slow for EEG"),
        ("time,C3,C4\n0,1,2\n0.01,3,4\n0.02,5", "last row is cut off"),
        ("onset,duration,value\n1,2,3\n", "table of events"),
    ],
)
def test_an_unclear_signal_table_is_refused(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(BrainzooError, match=f"a.csv.*{message}"):
        brainzoo.load_dataset(tmp_path / "a.csv")


def test_onsets_in_samples_or_milliseconds_and_rows_without_one(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    for header, onset in [("sample", 250), ("Onset (samples)", 250), ("onset_ms", 2500), ("Onset (ms)", 2500)]:
        save(tmp_path / "events.tsv", [[header, "text"], ["n/a", "Lost."], [onset, "Hello there."]], delimiter="\t")
        with pytest.warns(Notice, match="1 rows without an onset"):
            data = brainzoo.load_dataset(path)
        assert (data.onsets.tolist(), data.table["text"].tolist()) == ([2.5], ["Hello there."])


def test_odd_spellings_of_numbers_are_read_or_refused_but_never_passed_over(tmp_path):
    rows = ["2024-01-05 10:00:00.00;4 200,5;\N{MINUS SIGN}3,5", "2024-01-05 10:00:00.01;4 210,5;\N{MINUS SIGN}9,5"]
    (tmp_path / "a.csv").write_text("\n".join(["TimeStamp;C3;C4", *rows]), "utf-8")
    data = brainzoo.load_dataset(tmp_path / "a.csv")
    np.testing.assert_allclose(1e6 * data.recordings[0].signal, [[4200.5, 4210.5], [-3.5, -9.5]])
    assert data.sfreq == 100
    (tmp_path / "a.csv").write_text("time,C3,C4\n0,1.5,(2.5)\n0.01,2.5,(3.5)\n")
    with pytest.raises(BrainzooError, match=r"line 2: '\(2.5\)' under 'C4' is not a number"):
        brainzoo.load_dataset(tmp_path / "a.csv")


def test_delimiters_inside_texts_do_not_mislead():
    sheet = parse_sheet("label,text\na,one; two\nb,three; four|five\n", "table", ["text"])
    assert sheet.text(1).tolist() == ["one; two", "three; four|five"]
