"""Two requests that neither client has, as Kafka's protocol guide defines them."""

from io import BytesIO
from typing import Any

from aiokafka.protocol.api import Request, RequestStruct, Response, ResponseHeader_v0
from aiokafka.protocol.types import CompactArray, CompactString, Int16, Int32, Int64, Schema, TaggedFields

_TAGS, _TEXT = ("tags", TaggedFields), CompactString("utf-8")
_RANGE = ("least", Int16), ("greatest", Int16)


class _Features(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 18, 3
    SCHEMA = Schema(("code", Int16), ("apis", CompactArray(("key", Int16), *_RANGE, _TAGS)), ("throttle", Int32), _TAGS)

    def greatest(self, feature: str) -> int | None:
        """The highest level of a feature that the broker's software supports."""
        supported = CompactArray(("name", _TEXT), *_RANGE, _TAGS).decode(BytesIO(self.tags.get(0, b"\0")))
        return next((level for name, _, level, _ in supported or () if name == feature), None)


class _ApiVersions3(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 18, 3, True, _Features
    SCHEMA = Schema(("software", _TEXT), ("version", _TEXT), _TAGS)

    def parse_response_header(self, read_buffer: BytesIO) -> Any:
        """Alone among the flexible answers, this one keeps the old header."""
        return ResponseHeader_v0.decode(read_buffer)


class SupportedFeatures(Request[_ApiVersions3]):  # type: ignore[misc]
    API_KEY = 18

    def build(self, request_struct_class: type[_ApiVersions3]) -> _ApiVersions3:
        return request_struct_class("layerfdr", "check", {})


class _Listed(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 66, 0
    SCHEMA = Schema(
        ("throttle", Int32),
        ("code", Int16),
        ("unknown_states", CompactArray(_TEXT)),
        ("transactions", CompactArray(("id", _TEXT), ("producer_id", Int64), ("state", _TEXT), _TAGS)),
        _TAGS,
    )


class _ListTransactions0(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 66, 0, True, _Listed
    SCHEMA = Schema(("states", CompactArray(_TEXT)), ("producer_ids", CompactArray(Int64)), _TAGS)


class ListTransactions(Request[_ListTransactions0]):  # type: ignore[misc]
    API_KEY = 66

    def __init__(self, producer_ids: list[int]) -> None:
        self._producer_ids = producer_ids

    def build(self, request_struct_class: type[_ListTransactions0]) -> _ListTransactions0:
        return request_struct_class([], self._producer_ids, {})
