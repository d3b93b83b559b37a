"""Following a page of the manual as a reader would, block by block."""

import re
import shutil

import pytest

from tests.support.commands import run

BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d+(?:e-\d+)?")


def follow(page, folder, variables, width=200):
    """What each block printed. One that starts with a comment naming a file is that file, and `text` is output."""
    printed = []
    for language, block in BLOCK.findall(page.read_text()):
        if named := re.match(r"# (\S+\.\w+)\n", block):
            (folder / named[1]).parent.mkdir(exist_ok=True)
            (folder / named[1]).write_text(block)
        elif language != "text":
            program = {"sh": ["sh", "-ec"], "python": ["python", "-c"]}[language]
            printed.append(run(*program, block, cwd=folder, env=variables | {"COLUMNS": str(width)}))
    return printed


def shown(page):
    return [block for language, block in BLOCK.findall(page.read_text()) if language == "text"]


def with_output(page, printed):
    """The page's text, with what was printed in its blocks of output."""
    outputs = iter(printed)

    def block(found):
        if found[1] != "text":
            return found[0]
        lines = [line.rstrip() for line in next(outputs).splitlines()]
        return "```text\n" + re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip("\n") + "\n```"

    return BLOCK.sub(block, page.read_text())


def words_and_numbers(output):
    return re.findall(r"\w+", NUMBER.sub(" ", output)), [float(each) for each in NUMBER.findall(output)]


def check_output(page, printed, folder, refresh):
    """The page shows what was printed, and the figure that was drawn in `folder`."""
    figure = page.with_suffix(".png")
    if refresh:
        page.write_text(with_output(page, printed))
        shutil.copy(folder / figure.name, figure)
    assert (folder / figure.name).stat().st_size == pytest.approx(figure.stat().st_size, rel=0.3)
    for found, expected in zip(printed, shown(page), strict=True):
        (words, numbers), (expected_words, expected_numbers) = map(words_and_numbers, (found, expected))
        assert words == expected_words
        # Another processor may get a few trials otherwise, and that moves a p-value near chance far.
        pairs = zip(numbers, expected_numbers, strict=True)
        assert sum(abs(one - other) > 0.04 for one, other in pairs) <= ("  p" in expected) + expected.count("(p = ")
