"""The row test, written plainly from docs/method.md, one row and one key at a time. It shares no product code."""

import re
import struct

from cryptography.hazmat.primitives.ciphers import algorithms
from cryptography.hazmat.primitives.cmac import CMAC


def digest(data):
    mac = CMAC(algorithms.AES(bytes(16)))
    mac.update(data[:256])
    return int.from_bytes(mac.finalize()[:8], "big")


def value(text):
    data = re.sub(rb"[ t]00:00:00\Z", b"", text.encode().strip().lower())
    if re.fullmatch(rb"[+-]?(\d{1,15}|\d*\.\d+|\d+\.|\d*\.?\d+e[+-]?\d{1,2})", data):
        number = float(data) + 0.0
        (bits,) = struct.unpack(">Q", struct.pack(">d", number))
        return bits if number.is_integer() else (bits + 2**11) // 2**12 * 2**12
    blank = data.decode() in ("na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null")
    return 0x7FF8 * 2**48 + digest(b"" if blank else data) // 2**13
