"""Whom to tell of alarms, by e-mail, chat or phone."""

import logging
import re
from typing import TYPE_CHECKING, Literal

from pydantic import Field, SecretStr

from cpstream.base.errors import UserError, import_extra
from cpstream.base.settings import Settings

if TYPE_CHECKING:
    from apprise import NotifyBase


class Notify(Settings):
    url: SecretStr = Field(description="An Apprise URL. Better set as CPSTREAM_NOTIFY__0__URL.")
    severity: Literal["info", "warning", "critical"] = Field(
        "info", description="The lowest severity sent."
    )
    match: str = Field("#", min_length=1, description="Channel names, with `+`, `#` or `*`.")

    @property
    def scheme(self) -> str:
        """The one part of the URL that may be shown."""
        found = re.match(r"\s*([A-Za-z0-9]{1,32})://", self.url.get_secret_value())
        return found[1].lower() if found else "unknown"

    def service(self) -> "NotifyBase":
        """Connects to nothing, but takes a second the first time."""
        log = logging.getLogger("apprise")
        log.propagate = False  # It quotes parts of URLs.
        log.setLevel(logging.WARNING)
        apprise = import_extra("apprise", "notify")
        service: NotifyBase | None = apprise.Apprise.instantiate(self.url.get_secret_value())
        if service is None:
            raise UserError(
                "Apprise cannot use this URL; write it as its manual says for the service, "
                "such as mailtos://USER:PASSWORD@example.com or ntfys://HOST/TOPIC"
            )
        if not service.enabled:
            raise UserError(f"Apprise lacks a package that it needs for {self.scheme}://")
        return service
