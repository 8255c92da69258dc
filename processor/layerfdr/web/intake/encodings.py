"""Undoing a body's Content-Encoding. aiohttp would do it too, but takes a gzip stream that is cut short for whole."""

import gzip
import io
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import cramjam

from layerfdr.web.intake.bodies import BadBody


def _gunzip(body: bytes, most: int) -> bytes:
    return gzip.GzipFile(fileobj=io.BytesIO(body)).read(most)


def _inflate(body: bytes, most: int) -> bytes:
    """Some clients leave out zlib's header."""
    stream = zlib.decompressobj(zlib.MAX_WBITS if body and body[0] & 0xF == zlib.DEFLATED else -zlib.MAX_WBITS)
    plain = stream.decompress(body, most)
    if len(plain) < most and (not stream.eof or stream.unused_data):
        raise EOFError
    return plain


def _with_cramjam(codec: Any, body: bytes, most: int) -> bytes:
    plain = bytearray(most)
    try:
        del plain[codec.decompress_into(body, plain) :]
    except cramjam.DecompressionError as error:
        if "whole buffer" not in str(error):
            raise
    return bytes(plain)


DECODERS: dict[str, Callable[[bytes, int], bytes]] = {
    "gzip": _gunzip,
    "deflate": _inflate,
    "br": partial(_with_cramjam, cramjam.brotli),
    "zstd": partial(_with_cramjam, cramjam.zstd),
}


def decode(body: bytes, encoding: str, most: int) -> bytes:
    """The first `most` bytes, or all of it."""
    try:
        return DECODERS[encoding](body, most)
    except (EOFError, OSError, zlib.error, cramjam.DecompressionError):
        raise BadBody(f"nothing was sent, since the body is cut short, or is not in {encoding}") from None
