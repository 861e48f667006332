"""A model served over UM-Bridge (Seelinger et al. 2023), as a function for `Problem`.

The protocol is spoken directly, since its own client cannot tell an outage from a failed run.
"""

import json
import logging
import re
import time
from collections.abc import Mapping
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, Outage, suggest
from emuinfer.machinery.files import plain
from emuinfer.machinery.stopwatch import ServerQueue
from emuinfer.problems.faults import MachineFault

PAUSES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # seconds before each retry
_PROTOCOL = 1.0
_GREETING_SECONDS = 20  # other requests may queue for a machine, and have no limit
_BUSY = (404, 408, 429)  # as proxies answer while a server restarts; so is all from 500
_NOT_FINITE = re.compile(rb"-?\b(nan|inf)\b")  # as the Python server writes them
_TROUBLE = (OSError, HTTPException, ValueError, KeyError, TypeError, AttributeError)
logger = logging.getLogger("emuinfer")


class UMBridgeModel:
    """A model that is served over UM-Bridge, as the function of a `Problem`.

    A run has failed only if the server returns NaN for it. Any other trouble is retried for about
    15 s, and then stops the job.

    Args:
        url: The server's address.
        name: That of the model, if the server has several.
        config: Settings that are sent with each run.
    """

    def __init__(
        self, url: str, name: str = "forward", config: Mapping[str, Any] | None = None
    ) -> None:
        self._url = str(url).rstrip("/")
        if not self._url.lower().startswith(("http://", "https://")):
            raise InputError(f"Cannot use the address '{url}'. Write it as in http://host:4242.")
        try:
            self.identity = json.loads(json.dumps({"name": name, "config": plain(config or {})}))
        except TypeError as error:
            raise InputError(f"The config must be plain JSON ({error}).") from None
        missing = f"No UM-Bridge model '{name}' answers at {self._url}"
        try:
            about = self._send("Info", None, _GREETING_SECONDS)
            served, protocol = about["models"], about["protocolVersion"]
        except _TROUBLE as error:
            raise InputError(f"{missing} ({error}). Check that the server is running.") from None
        if protocol != _PROTOCOL:
            raise InputError(
                f"The server at {self._url} speaks version {protocol} of UM-Bridge's protocol, and "
                f"emuinfer speaks {_PROTOCOL}. Serve the model with a library of that version."
            )
        if name not in served:
            raise InputError(f"{missing}. {suggest(name, served)}")
        self._sizes = self._ask("InputSizes", "inputSizes")
        self._outputs = sum(self._ask("OutputSizes", "outputSizes"))
        self._queue = ServerQueue()

    def __call__(self, theta: Floats) -> Floats:
        inputs = [part.tolist() for part in np.split(theta, np.cumsum(self._sizes)[:-1])]
        with self._queue.place():
            output = np.hstack([[], *self._ask("Evaluate", "output", input=inputs)]).astype(float)
        if not output.size:
            raise MachineFault(f"the UM-Bridge server at {self._url} gave an empty reply")
        return output

    def require_sizes(self, parameters: int, observations: int) -> None:
        """Refuse a problem that the model does not fit."""
        if (sum(self._sizes), self._outputs) != (parameters, observations):
            raise InputError(
                f"The UM-Bridge model '{self.identity['name']}' maps {sum(self._sizes)} inputs to "
                f"{self._outputs} outputs, but the problem has {parameters} parameters and "
                f"{observations} observations. Change those, or the model's config."
            )

    def _ask(self, route: str, key: str, **question: Any) -> Any:
        for pause in (*PAUSES, None):
            try:
                return self._send(route, self.identity | question)[key]
            except HTTPError as error:
                trouble = f"HTTP {error.code}: {_reason(error)}"
                if error.code < 500 and error.code not in _BUSY:
                    raise Outage(
                        f"The UM-Bridge server at {self._url} refuses the request ({trouble}). "
                        "Check the model's name and config."
                    ) from None
            except _TROUBLE as error:
                trouble = f"{type(error).__name__}: {error}"
            if pause is not None:
                logger.info("The server at %s failed (%s); trying again.", self._url, trouble)
                time.sleep(pause)
        where = f" at {question['input']}" if question else ""
        raise Outage(
            f"The UM-Bridge server at {self._url} has gone, or keeps failing{where} ({trouble}). "
            "Mend it and repeat the call; finished runs are kept. Where a model has no solution, "
            "it must return NaN."
        )

    def _send(self, route: str, body: Any, seconds: float | None = None) -> Any:
        content = None if body is None else json.dumps(body).encode()
        request = Request(f"{self._url}/{route}", content, {"Content-Type": "application/json"})
        with urlopen(request, timeout=seconds) as response:
            text = response.read()
        return json.loads(_NOT_FINITE.sub(b"NaN", text) if route == "Evaluate" else text)


def _reason(error: HTTPError) -> str:
    try:
        return " ".join(json.load(error)["error"]["message"].split())[:200]
    except _TROUBLE:
        return error.reason
