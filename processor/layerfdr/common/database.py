"""A SQL database, named by a SQLAlchemy URL. No message from here holds the URL's password."""

import os
import re
from typing import TYPE_CHECKING
from urllib.parse import quote, quote_plus

from layerfdr.errors import LayerFDRError

if TYPE_CHECKING:
    from sqlalchemy import URL

_CONNECT_SECONDS = "10"
_SECRET_OPTION = re.compile(r"pass|pwd|secret|token|key|credential|odbc_connect", re.I)
#: What to install, by the URL's scheme.
_PACKAGES = {
    "awsathena": "PyAthena",
    "bigquery": "sqlalchemy-bigquery",
    "clickhouse": "clickhouse-sqlalchemy",
    "clickhousedb": "clickhouse-connect",
    "databricks": "databricks-sqlalchemy",
    "duckdb": "duckdb-engine",
    "mariadb": "mysqlclient",
    "mssql": "pyodbc",
    "mysql": "mysqlclient",
    "oracle": "oracledb",
    "postgresql+psycopg2": "psycopg2-binary",
    "redshift": "sqlalchemy-redshift",
    "snowflake": "snowflake-sqlalchemy",
    "trino": "trino",
}


def url_from_environment() -> str | None:
    return os.environ.get("LAYERFDR_DATABASE_URL", "").strip() or None


class Database:
    """Checks the URL and loads the driver, but does not connect yet."""

    def __init__(self, text: str) -> None:
        from sqlalchemy import NullPool, create_engine
        from sqlalchemy.exc import NoSuchModuleError

        self.url = url = _parsed(text)
        self.kind = url.get_backend_name()
        #: For messages: it has no login and no options.
        self.name = f"{self.kind}://{url.host or ''}{f':{url.port}' if url.port else ''}/{url.database or ''}"
        options = [
            each for name, values in url.normalized_query.items() if _SECRET_OPTION.search(name) for each in values
        ]
        self._secrets = {form(each) for each in [url.password, *options] if each for form in (str, quote, quote_plus)}
        try:
            self.engine = create_engine(url, poolclass=NullPool, hide_parameters=True)
        except (NoSuchModuleError, ImportError) as error:
            raise LayerFDRError(_missing_driver(url, getattr(error, "name", None))) from None
        except Exception as error:  # each dialect reads the URL's options in its own way
            raise LayerFDRError(f"the URL of {self.name} cannot be used: {self.cause(error)}") from None

    def cause(self, error: Exception) -> str:
        """The driver's own words, on one line."""
        text = str(getattr(error, "orig", None) or error) or type(error).__name__
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        text = re.sub(r'DECLARE "\w+" CURSOR FOR |\n\s*\^$', "", text, flags=re.M)
        return " ".join(text.split())[:500]


def _parsed(text: str) -> "URL":
    from sqlalchemy import make_url
    from sqlalchemy.exc import ArgumentError

    try:
        url = make_url(text.strip())
    except (ArgumentError, ValueError):  # its message would repeat the text
        raise LayerFDRError(
            "the database's URL cannot be read: write it like postgresql://user:password@host:5432/name, or "
            "sqlite:///file.db"
        ) from None
    if url.password is not None and text.split(":", 2)[2].count("@") > 1:  # part of the password would be the host
        raise LayerFDRError("the database's URL has more than one @: write any other than the host's as %40")
    if (re.search(r"[?;&]\w+=.*@", text) and url.password) or re.search(r"[;&]\w+=", f"{url.host}/{url.database}"):
        raise LayerFDRError("the database's URL has its options out of place: they follow a ?, with any @ as %40")
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if url.drivername == "postgresql+psycopg" and "connect_timeout" not in url.query:
        url = url.update_query_dict({"connect_timeout": _CONNECT_SECONDS})
    return url


def _missing_driver(url: "URL", module: str | None) -> str:
    scheme, kind = url.drivername, url.get_backend_name()
    named_driver = module if "+" in scheme else None
    if package := _PACKAGES.get(scheme) or named_driver or _PACKAGES.get(kind) or module:
        return f"a {scheme}:// URL needs another package: pip install {package}"
    return f"no installed package knows {scheme}:// URLs: check the spelling, or install its dialect for SQLAlchemy"
