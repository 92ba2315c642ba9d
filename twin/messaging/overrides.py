"""What an operator sends on `override`, and what the daemon says to it."""

import json
from dataclasses import dataclass
from typing import Any, Literal

from twin.base.errors import InputError, quoted
from twin.messaging.messages import Reason, Rejected, decode

MAX_BYTES = 4096
LONGEST_LABEL = 100


@dataclass(frozen=True)
class Order:
    """One message on `override`."""

    action: Literal["set", "cancel", "list"]
    name: Any = None
    body: dict[str, Any] | None = None
    request: str = ""
    """The sender's own token, which the answer repeats."""
    sender: str = ""
    """Who the message says that it is from. The broker does not tell."""

    def encode(self) -> str:
        head = {"id": self.name, "request": self.request, "source": self.sender}
        rest = self.body or {} if self.action == "set" else {self.action: True}
        return json.dumps({key: value for key, value in head.items() if value} | rest)

    @classmethod
    def decode(cls, payload: bytes) -> "Order":
        if len(payload) > MAX_BYTES:
            raise Rejected(Reason.OVERSIZED, f"{len(payload)} bytes, and the limit is {MAX_BYTES}")
        body = decode(payload)
        if not isinstance(body, dict):
            raise Rejected(Reason.MALFORMED, 'not an object with an "id"')
        name, labels = body.pop("id", None), [body.pop(key, "") for key in ("request", "source")]
        if not all(isinstance(each, str) and each.isprintable() and len(each) <= LONGEST_LABEL for each in labels):
            raise Rejected(Reason.MALFORMED, f'"request" and "source" take one line of {LONGEST_LABEL} characters')
        if body.get("cancel") is True:
            return cls("cancel", name, None, *labels)
        if body.get("cancel") is False:
            del body["cancel"]
        return cls("list" if body.get("list") is True else "set", name, body, *labels)

    @property
    def checked_name(self) -> str:
        if not isinstance(self.name, str):
            problem = "this key is missing" if self.name is None else f"{quoted(self.name)} is not text"
            raise InputError("id", problem, 'Name the override, as in "id": "storm".')
        return self.name

    def answer(self, time: str | None, error: str | None = None, **more: Any) -> str:
        head = {"id": self.name if isinstance(self.name, str) else None, "request": self.request, "time": time}
        return json.dumps(head | {"accepted": error is None} | ({"error": error} if error else more))
