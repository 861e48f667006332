"""A model served over UM-Bridge (Seelinger et al. 2023), as a function for `Problem`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError


class UMBridgeModel:
    """Splits the parameters over the model's input vectors, and joins its output vectors."""

    def __init__(
        self, url: str, name: str = "forward", config: Mapping[str, Any] | None = None
    ) -> None:
        try:
            import umbridge
        except ImportError:
            raise InputError("Install emuinfer with its extra 'umbridge'.") from None
        self._url, self._config = url, dict(config or {})
        try:
            self._model = umbridge.HTTPModel(url, name)
            self._splits = np.cumsum(self._model.get_input_sizes(self._config))[:-1]
        except Exception as error:  # the client raises no narrower type
            raise InputError(
                f"No UM-Bridge model '{name}' answers at {url} ({error}). "
                "Check the name, and that the server is running."
            ) from None

    def __call__(self, theta: Floats) -> Floats:
        import requests

        inputs = [part.tolist() for part in np.split(theta, self._splits)]
        try:
            return np.concatenate(self._model(inputs, self._config))
        except requests.ConnectionError as error:
            raise ConnectionError(
                f"The UM-Bridge server at {self._url} has gone. Restart it and repeat the call."
            ) from error
