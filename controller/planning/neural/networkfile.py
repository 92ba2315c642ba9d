"""The network's file: versioned JSON with a checksum, and the fingerprint of the site that it belongs to."""

import hashlib
import json
from base64 import b64decode, b64encode
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import from_json

from controller.planning.neural.day import day_of, expected_readings
from controller.planning.neural.equipment import Equipment, equipment_of
from controller.planning.neural.network import Network, shapes
from twin.base.arrays import Floats
from twin.base.errors import InputError, quoted
from twin.base.files import read_bytes, replacing
from twin.base.schema import Conditions
from twin.site.model import Site

KIND = "dispatchd-network"
FORMAT, PLAIN_FORMAT = 1, 2
"""The paper's network has other layers, so a reader that knows only format 1 must refuse it."""
LIMIT_MB = 64


class _Body(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    site: str
    fingerprint: str
    basis: str
    outputs: list[str]
    scales: list[tuple[str, float, Annotated[float, Field(gt=0)]]]
    worth: list[list[float]]
    width: Annotated[int, Field(ge=4)]
    layers: list[tuple[str, str, str]]
    """Each array as little-endian 32-bit floats in Base64."""
    curve: list[tuple[int, float, float]]


def save_network(network: Network, path: Path) -> None:
    body = {key: getattr(network, key) for key in ("site", "fingerprint", "basis", "outputs", "curve")}
    body["scales"] = [[key, *scale] for key, scale in network.scales.items()]
    body["worth"], body["width"] = network.worth.tolist(), len(network.layers[0][1])
    body["layers"] = [[b64encode(part.astype("<f4").tobytes()).decode() for part in layer] for layer in network.layers]
    version = PLAIN_FORMAT if network.is_plain else FORMAT
    with replacing(path) as file:
        print(json.dumps({"kind": KIND, "format": version, "sha256": _digest(body), "network": body}), file=file)


def load_network(path: Path, site: Site, planner: str = "neural") -> Network:
    """`planner` names the one whose training would make the file anew."""
    equipment = equipment_of(site)

    def refusal(problem: str) -> InputError:
        command = f"dispatchd train {site.path} --planner {planner} --out {path}"
        return InputError(path, problem, f"Train one with: {command}")

    try:
        document = from_json(read_bytes(path, LIMIT_MB))
    except InputError as error:
        raise refusal(error.args[1]) from None
    except ValueError:
        raise refusal("this is not a network file, or it is cut short") from None
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise refusal("this is not a network file")
    if document.get("format") not in (FORMAT, PLAIN_FORMAT):
        raise refusal(f"its format is {quoted(document.get('format'))}, and this dispatchd reads up to {PLAIN_FORMAT}")
    if document.get("sha256") != _digest(document.get("network")):
        raise refusal("this network file is damaged (its checksum does not match)")
    try:
        body = _Body.model_validate(document.get("network"))
        if body.site != site.name:
            raise refusal(f"this network was trained for site {quoted(body.site)}")
        if (body.fingerprint, body.outputs) != (site.fingerprint, equipment.outputs):
            raise refusal("this network was trained before the site's devices or interval changed")
        return _network(body, equipment, document["format"] == PLAIN_FORMAT)
    except ValueError:
        raise refusal("this network file is damaged (a field has the wrong form)") from None


def _network(body: _Body, equipment: Equipment, is_plain: bool) -> Network:
    scales = {key: (mean, deviation) for key, mean, deviation in body.scales}
    if not scales.keys() <= _reading_keys(equipment):
        raise ValueError
    sizes = shapes(equipment, len(scales), body.width, is_plain)
    layers = [
        (_array(weights, size), _array(biases, size[1:]), _array(leaks, size[1:]))
        for (weights, biases, leaks), size in zip(body.layers, sizes, strict=True)
    ]
    worth = np.reshape(body.worth, (len(scales) + 1, len(equipment.stores.names)))
    return Network(
        body.site, body.fingerprint, body.basis, body.outputs, scales, worth, layers, tuple(body.curve), is_plain
    )


def _reading_keys(equipment: Equipment) -> set[str]:
    site, steps = equipment.site, np.array([equipment.site.calendar.step_at(1e9)])
    readings = expected_readings(site, Conditions(dict.fromkeys(site.series, np.ones(1)), steps))
    return set(day_of(equipment, readings, steps, np.ones(1), equipment.stores.top).readings)


def _array(text: str, shape: tuple[int, ...]) -> Floats:
    values = np.frombuffer(b64decode(text, validate=True), "<f4").reshape(shape)
    if not np.isfinite(values).all():
        raise ValueError
    return values.astype(float)


def _digest(body: object) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
