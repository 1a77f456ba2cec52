"""Decodes text files however an editor or a spreadsheet saved them."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHINESE_HEADERS = "时间|电流|电压|电位|容量|温度|厚度|位移|压力"


def encoding_of(head: bytes) -> str:
    """The encoding of a file that starts with these bytes. Windows-1252, if nothing shows another."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 > head[1 - offset :: 2].count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "gb18030" if re.search(_CHINESE_HEADERS, head.decode("gb18030", "replace")) else "cp1252"
    return "utf-8"


def is_binary(head: bytes) -> bool:
    """Of a file that starts with these bytes."""
    text = head.decode(encoding_of(head), "replace")
    return len(re.findall("[\0-\x08\x0e-\x19\x1c-\x1f]", text)) > 0.02 * len(text)
