"""Files that are no Galileo at all, named for what they seem to be."""

import re
from pathlib import Path

from ftis.errors import InputError, Origin

_EXPORT = "export it as Open-PSA, or write it as Galileo"
# A name, its extensions, a sign in its text, and what to do.
_KINDS = (
    ("a SAPHIRE file", (".ftl", ".bei", ".bed", ".ftd"), r"^\^EOS|^[^,\n]+,[^,\n]+=\s*$", _EXPORT),
    ("an OpenFTA file", (".fta", ".ped"), r"^S NULL 0|\.ped\s*$", _EXPORT),
    ("a CAFTA file", (".caf", ".ftp"), r"^(ENDTREE|IMPORT|PROCESS|LIMIT)\b|^\S+\s+[+*]\s+\S+", _EXPORT),
    (
        "a table",
        (".csv", ".tsv", ".xlsx", ".xls"),
        r"\A(?:[^\n]*[,;\t][^\n]*[,;\t][^\n]*[^;\s]\s*\n){2}",
        "give the tree as a .dft, .xml or .json file, and its table of rates with --data",
    ),
)
_LOOKED_AT = 20_000  # letters; every sign comes early


def refuse_foreign(text: str, file: str) -> None:
    if re.search(r"toplevel|lambda\s*=", text, re.IGNORECASE) and Path(file).suffix.lower() != ".csv":
        return
    by_suffix = [kind for kind in _KINDS if Path(file).suffix.lower() in kind[1]]
    for name, _, _, advice in by_suffix or [kind for kind in _KINDS if re.search(kind[2], text[:_LOOKED_AT], re.M)]:
        if not re.search(r"^\s*toplevel\s", text, re.I | re.M):
            raise InputError(f"this looks like {name}, not a tree that ftis reads; {advice}", Origin(file))
    if not re.search(r"toplevel|;", text, re.IGNORECASE):
        raise InputError("this is not Galileo, Open-PSA or JSON: it has no toplevel statement", Origin(file))
