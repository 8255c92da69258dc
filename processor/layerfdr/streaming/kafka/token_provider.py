"""Tokens in the form that aiokafka takes. It has its own module, since aiokafka is slow to import."""

import asyncio

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from layerfdr.streaming.kafka.oauth import NoToken, Tokens


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    async def token(self) -> str:
        try:
            return await asyncio.to_thread(self._tokens.get)
        except NoToken as error:  # any error but its own would end aiokafka's tasks, not just this connection
            raise KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions
