"""Packs a `lucid` that has been built, and the module beside this script, as a wheel."""

import argparse
import base64
import hashlib
import os
import re
import struct
import time
import zipfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
REPOSITORY = HERE.parent.parent
# By ELF's number: the name in a wheel's tag, and the first glibc that pip knows for it.
PROCESSORS = {
    22: ("s390x", "2_17"),
    62: ("x86_64", "2_17"),
    183: ("aarch64", "2_17"),
    243: ("riscv64", "2_31"),
}
INTERPRETER = 3

METADATA = """\
Metadata-Version: 2.1
Name: pellucid
Version: {version}
Summary: An ahead-of-time compiler for pLucid, the stream language
License: MIT OR Apache-2.0
Classifier: Operating System :: POSIX :: Linux
Classifier: Typing :: Typed
Requires-Python: >=3.10
Requires-Dist: pyarrow>=16
Description-Content-Type: text/markdown

{manual}"""


def platforms(executable: bytes) -> list[str]:
    """A static executable runs on any Linux. Any other is only for this machine."""
    if not executable.startswith(b"\x7fELF\x02"):
        raise SystemExit("build_wheel.py: lucid must be a 64-bit ELF executable")
    order = "<" if executable[5] == 1 else ">"
    machine, table, size, count = struct.unpack_from(
        order + "18xH12xQ14xHH", executable
    )
    kinds = [
        struct.unpack_from(order + "I", executable, table + size * n)[0]
        for n in range(count)
    ]
    processor, glibc = PROCESSORS[machine]
    if INTERPRETER in kinds:
        return [f"linux_{processor}"]
    return [f"manylinux_{glibc}_{processor}", f"musllinux_1_2_{processor}"]


def files_under(folder: Path, prefix: str) -> dict[str, bytes]:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {
        f"{prefix}/{path.relative_to(folder)}": path.read_bytes()
        for path in paths
        if "__pycache__" not in path.parts
    }


def record(name: str, contents: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(contents).digest()).rstrip(b"=")
    return f"{name},sha256={digest.decode()},{len(contents)}\n"


def build(lucid: Path, folder: Path, licences: Path | None) -> Path:
    manifest = (REPOSITORY / "Cargo.toml").read_text(encoding="utf-8")
    version = re.findall(r'(?m)^version = "(.*)"', manifest)[0]
    manual = (REPOSITORY / "docs/python.md").read_text(encoding="utf-8")
    about, script = (
        f"pellucid-{version}.dist-info",
        f"pellucid-{version}.data/scripts/lucid",
    )
    files = files_under(HERE / "pellucid", "pellucid")
    files[script] = lucid.read_bytes()
    tags = platforms(files[script])
    files[f"{about}/licenses/LICENSE"] = (REPOSITORY / "LICENSE").read_bytes()
    files |= files_under(licences, f"{about}/licenses") if licences else {}
    files[f"{about}/METADATA"] = METADATA.format(
        version=version, manual=manual
    ).encode()
    files[f"{about}/WHEEL"] = (
        "Wheel-Version: 1.0\nGenerator: pellucid\nRoot-Is-Purelib: false\n"
        + "".join(f"Tag: py3-none-{tag}\n" for tag in tags)
    ).encode()
    records = "".join(record(name, contents) for name, contents in files.items())
    files[f"{about}/RECORD"] = f"{records}{about}/RECORD,,\n".encode()

    # The same files give the same bytes. A zip archive knows no time before 1980.
    when = time.gmtime(max(int(os.environ.get("SOURCE_DATE_EPOCH", 0)), 315532800))[:6]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"pellucid-{version}-py3-none-{'.'.join(tags)}.whl"
    with zipfile.ZipFile(path, "w") as wheel:
        for name, contents in files.items():
            entry = zipfile.ZipInfo(name, when)
            entry.external_attr = (0o100755 if name == script else 0o100644) << 16
            wheel.writestr(entry, contents, zipfile.ZIP_DEFLATED)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lucid", type=Path, help="the executable")
    parser.add_argument("folder", type=Path, help="where to write the wheel")
    parser.add_argument(
        "--licences",
        type=Path,
        help="a release's folder of them, which a published wheel needs",
    )
    given = parser.parse_args()
    print(build(given.lucid, given.folder, given.licences))


if __name__ == "__main__":
    main()
