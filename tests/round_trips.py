"""Sends seeded records between `lucid` and Python's csv and json, in both directions."""

import csv
import io
import json
import random
import subprocess

PIECES = [
    "a",
    "b c",
    ",",
    ";",
    '"',
    "\n",
    "\r\n",
    "\r",
    "\t",
    "\\",
    "é",
    "😀",
    "\x01",
    "007",
]
NAMES = ["id", "a,b", 'say "x"', "z"]
chance = random.Random(1)


def lucid(flags: str, program: str, given: str) -> str:
    command = ["lucid", "run", *flags.split(), "-e", program]
    done = subprocess.run(
        command, input=given.encode(), stdout=subprocess.PIPE, check=True
    )
    return done.stdout.decode()


def text() -> str:
    return "".join(chance.choices(PIECES, k=chance.choice([0, 1, 2, 5, 60])))


def value(depth: int) -> object:
    kind = chance.randrange(5 if depth == 0 else 7)
    if kind == 5:
        return [value(depth - 1) for _ in range(chance.randrange(4))]
    if kind == 6:
        return {text(): value(depth - 1) for _ in range(chance.randrange(12))}
    whole = chance.randrange(-(10**30), 10**30) // 10 ** chance.randrange(30)
    real = chance.uniform(-1, 1) * 10.0 ** chance.randrange(-300, 15)
    return [text(), whole, real, chance.random() < 0.5, None][kind]


def json_lines(written: str) -> list[object]:
    return [json.loads(line) for line in written.split("\n")[:-1]]


def check_csv() -> None:
    rows = [[str(number), text(), text(), text()] for number in range(600)]
    tables = [dict(zip(NAMES, row, strict=True)) for row in rows]
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL):
        for separator in ",;":
            out = io.StringIO()
            csv.writer(out, quoting=quoting, delimiter=separator).writerows(
                [NAMES, *rows]
            )
            picked = lucid("--csv --out json", "[% id, $2, $3, z %]", out.getvalue())
            assert json_lines(picked) == rows
            whole = lucid(f"--csv -F {separator} --out json", "record", out.getvalue())
            assert json_lines(whole) == tables
    ours = lucid("--json --out csv", "record", json.dumps(tables))
    assert list(csv.reader(io.StringIO(ours, newline=""))) == [NAMES, *rows]
    tabbed = lucid("--csv --out tsv", "record", ours)
    assert json_lines(lucid("--tsv --out json", "[% id, $2, $3, z %]", tabbed)) == rows


def check_json() -> None:
    records = [{"x": value(2), "a": value(2), "o": {"b": value(1)}} for _ in range(300)]
    columns = [[record["a"], record["o"]] for record in records]
    for given in (
        "\n".join(json.dumps(record) for record in records),
        "\n".join(
            json.dumps(record, ensure_ascii=False, indent=2) for record in records
        ),
        json.dumps(records, separators=(",", ":")),
        json.dumps(records, indent="\t"),
    ):
        assert json_lines(lucid("--json", "fromjson(tojson(record))", given)) == records
        assert json_lines(lucid("--json", "[% a, {o.b} %]", given)) == columns


check_csv()
check_json()
