"""What sets GrowthBook's REST API apart from another platform's."""

import os
import re
from collections.abc import Callable

from layerfdr.sources.connector.api import Api


class GrowthBookApi(Api):
    platform, key_variable = "GrowthBook", "LAYERFDR_GROWTHBOOK_KEY"
    base_path, example_url = "/api/v1", "http://growthbook:3100"
    #: It answers 400 to any error that has no status of its own, so only its words tell what is absent.
    absent_messages = ("No results found", "Could not find experiment")

    def __init__(self, url: str, timeout: float, note: Callable[[str], None]) -> None:
        key = os.environ.get("LAYERFDR_GROWTHBOOK_KEY", "")  # never a flag, which anyone on the machine can read
        super().__init__(url, key, timeout, note)
        self.url = re.sub(r"(?<!/)/api(/v1)?$", "", self.url)

    @property
    def usual_app_url(self) -> str:
        """Where the web app is, in GrowthBook's cloud or with its default ports."""
        return re.sub(r":3100$", ":3000", self.url.replace("//api.growthbook.io", "//app.growthbook.io"))
