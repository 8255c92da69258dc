"""A worker's log: its own few lines, as text or JSON, on standard error."""

import logging
from datetime import UTC, datetime

import orjson


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="replace").decode(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return orjson.dumps(entry).decode()


def configure(log_format: str, level: str) -> None:
    """Faust and aiokafka log many times a second while a broker is down, so they are heard only at debug."""
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(_Json() if log_format == "json" else text)
    # Even then not at their own debug level, at which aiokafka logs whole requests.
    logging.basicConfig(handlers=[handler], level=logging.INFO if level == "debug" else logging.CRITICAL, force=True)
    logging.getLogger("layerfdr").setLevel(level.upper())
    logging.getLogger("layerfdr.streaming.worker.internals").setLevel(logging.root.level)  # Faust's, for our subclasses
    logging.captureWarnings(True)
