"""Call a model served over UM-Bridge (Seelinger et al. 2023) as the simulator of a `Problem`.

The protocol is JSON over HTTP. It is spoken directly, since UM-Bridge's client library cannot tell
an outage from a failed solve.
"""

import json
import logging
import re
import time
from collections.abc import Mapping
from http import HTTPStatus
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, Outage, did_you_mean
from emuinfer.machinery.plain_data import plain
from emuinfer.machinery.stopwatch import ServerQueue
from emuinfer.problems.faults import MachineFault

_PROTOCOL_VERSION = 1.0
# The seconds to wait before each retry. Their sum, about 15 s, is a judgement: long enough for a
# server to restart, and short enough to report soon that one has gone.
RETRY_PAUSES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
# Only the first request has a time limit, since the others may queue for a machine.
_FIRST_REQUEST_SECONDS = 20
# Proxies answer with these while a server restarts. They are retried, as is every status from 500.
_BUSY_STATUSES = (HTTPStatus.NOT_FOUND, HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_NOT_FINITE_NUMBER = re.compile(rb"-?\b(nan|inf)\b")  # as the Python server writes them
# What a lost connection or a malformed reply may raise.
_REQUEST_ERRORS = (OSError, HTTPException, ValueError, KeyError, TypeError, AttributeError)
logger = logging.getLogger("emuinfer")


class UMBridgeModel:
    """A model that is served over UM-Bridge, as the function of a `Problem`.

    A solve has failed only if the server returns NaN for it. Any other trouble is retried for about
    15 s, and then stops the job.

    Args:
        url: The server's address.
        name: The model's name, if the server has several.
        config: Settings that are sent with each solve.
    """

    def __init__(
        self, url: str, name: str = "forward", config: Mapping[str, Any] | None = None
    ) -> None:
        self._url = str(url).rstrip("/")
        if not self._url.lower().startswith(("http://", "https://")):
            raise InputError(f"Cannot use the address '{url}'. Write it as in http://host:4242.")
        # The name and the config go with every request, and are part of the store's key.
        try:
            self.identity = json.loads(json.dumps({"name": name, "config": plain(config or {})}))
        except TypeError as error:
            raise InputError(f"The config must be plain JSON ({error}).") from None
        self._require_served(name)
        self._input_sizes = self._request_with_retries("InputSizes", "inputSizes")
        self._output_count = sum(self._request_with_retries("OutputSizes", "outputSizes"))
        self._queue = ServerQueue()

    def __call__(self, theta: Floats) -> Floats:
        """Solve at one parameter vector, which is split into the model's input vectors."""
        boundaries = np.cumsum(self._input_sizes)[:-1]
        input_vectors = [vector.tolist() for vector in np.split(theta, boundaries)]
        with self._queue.place():
            output_vectors = self._request_with_retries("Evaluate", "output", input_vectors)
            output = np.hstack([[], *output_vectors]).astype(float)
        if not output.size:
            raise MachineFault(f"the UM-Bridge server at {self._url} gave an empty reply")
        return output

    def require_sizes(self, parameter_count: int, observation_count: int) -> None:
        """Refuse a problem whose sizes are not those of the model."""
        input_count = sum(self._input_sizes)
        if (input_count, self._output_count) != (parameter_count, observation_count):
            raise InputError(
                f"The UM-Bridge model '{self.identity['name']}' maps {input_count} inputs to "
                f"{self._output_count} outputs, but the problem has {parameter_count} parameters "
                f"and {observation_count} observations. Change those, or the model's config."
            )

    def _require_served(self, name: str) -> None:
        """Check that the server answers, speaks this version of the protocol, and has the model."""
        no_answer = f"No UM-Bridge model '{name}' answers at {self._url}"
        try:
            info = self._request("Info", None, _FIRST_REQUEST_SECONDS)
            served_names, version = info["models"], info["protocolVersion"]
        except _REQUEST_ERRORS as error:
            raise InputError(f"{no_answer} ({error}). Check that the server is running.") from None
        if version != _PROTOCOL_VERSION:
            raise InputError(
                f"The server at {self._url} speaks version {version} of UM-Bridge's protocol, and "
                f"emuinfer speaks {_PROTOCOL_VERSION}. Serve the model with a library of that "
                "version."
            )
        if name not in served_names:
            raise InputError(f"{no_answer}. {did_you_mean(name, served_names)}")

    def _request_with_retries(
        self, route: str, reply_key: str, input_vectors: list[list[float]] | None = None
    ) -> Any:
        """Send a request about this model, and return one field of the reply.

        Raises:
            Outage: If the server refuses the request, or still fails after the last retry.
        """
        body = dict(self.identity)
        if input_vectors is not None:
            body["input"] = input_vectors
        for pause in (*RETRY_PAUSES, None):
            try:
                return self._request(route, body)[reply_key]
            except HTTPError as error:
                trouble = f"HTTP {error.code}: {_server_message(error)}"
                if not _is_worth_retrying(error.code):
                    raise Outage(
                        f"The UM-Bridge server at {self._url} refuses the request ({trouble}). "
                        "Check the model's name and config."
                    ) from None
            except _REQUEST_ERRORS as error:
                trouble = f"{type(error).__name__}: {error}"
            if pause is not None:
                logger.info("The server at %s failed (%s); trying again.", self._url, trouble)
                time.sleep(pause)
        where = "" if input_vectors is None else f" at {input_vectors}"
        raise Outage(
            f"The UM-Bridge server at {self._url} has gone, or keeps failing{where} ({trouble}). "
            "Mend it and repeat the call; finished runs are kept. Where a model has no solution, "
            "it must return NaN."
        )

    def _request(self, route: str, body: Any, timeout: float | None = None) -> Any:
        """Send one request, which is a GET if it has no body, and return the decoded reply."""
        content = None if body is None else json.dumps(body).encode()
        request = Request(f"{self._url}/{route}", content, {"Content-Type": "application/json"})
        with urlopen(request, timeout=timeout) as response:
            reply = response.read()
        if route == "Evaluate":
            reply = _NOT_FINITE_NUMBER.sub(b"NaN", reply)
        return json.loads(reply)


def _is_worth_retrying(status: int) -> bool:
    return status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _BUSY_STATUSES


def _server_message(error: HTTPError) -> str:
    """Return the server's explanation of an error on one line, or else the status's name."""
    try:
        return " ".join(json.load(error)["error"]["message"].split())[:200]
    except _REQUEST_ERRORS:
        return error.reason
