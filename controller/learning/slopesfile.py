"""The slopes file: versioned JSON with a checksum, and the fingerprint of the site that it belongs to."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import from_json

from controller.learning.closed_form.storage import decode_array, decode_table, encode_array, encode_table
from controller.learning.slopes import ByErrorState, Progress, Slopes
from twin.base.calendar import HOUR, parse_stamp, stamp
from twin.base.errors import InputError, quoted
from twin.base.files import read_bytes, replacing
from twin.lp.override_rows import bounded_keys, keys_among
from twin.lp.stage import Stage, compile_stage
from twin.site.model import Site
from twin.site.overrides import Override, boundable

KIND = "dispatchd-slopes"
FORMAT = 2
"""Format 1 lacks `table`, `lookahead`, `forecasts` and `curve_risk`, and is read as it is."""
LIMIT_MB = 256
_HINT = "Train again with 'dispatchd train'."


class _Finite(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class _ByErrorState(_Finite):
    weights: dict[str, float]
    centres: list[list[float]]
    slopes: list[list[list[list[float]]]]


class _Body(_Finite):
    site: str
    fingerprint: str
    states: list[str]
    start: str
    stage_seconds: Annotated[int, Field(gt=0, le=HOUR)]
    trained_at: str
    basis: str
    slopes: Annotated[list[list[list[float]]], Field(min_length=1)]
    by_stress: _ByErrorState | None = None
    cuts: list[Annotated[list[list[float]], Field(min_length=1)]] | None = None
    table: dict[str, Any] | None = None
    lookahead: Annotated[int, Field(ge=0, le=10_000)] = 0
    forecasts: dict[str, Any] | None = None
    curve: list[tuple[int, int, float]] = Field(default_factory=list)
    curve_risk: list[tuple[float, float | None]] | None = None


def encode_slopes(slopes: Slopes) -> str:
    body: dict[str, Any] = {
        "site": slopes.site,
        "fingerprint": slopes.fingerprint,
        "states": slopes.states,
        "start": stamp(slopes.start),
        "stage_seconds": slopes.seconds,
        "trained_at": stamp(slopes.trained_at),
        "basis": slopes.forecast_digest,
        "slopes": slopes.values.tolist(),
        "curve": [point[:3] for point in slopes.curve],
        "lookahead": slopes.lookahead,
    }
    if any(point.value_at_risk is not None for point in slopes.curve):
        body["curve_risk"] = [point[3:] for point in slopes.curve]
    if slopes.table is not None:
        body["table"] = encode_table(slopes.table)
    if slopes.forecasts is not None:
        body["forecasts"] = encode_array(slopes.forecasts)
    if slopes.cuts is not None:
        body["cuts"] = [planes.tolist() for planes in slopes.cuts]
    if (by_error := slopes.by_error_state) is not None:
        weights = {
            name: weight for name, weight in zip(by_error.inputs, by_error.weights.tolist(), strict=True) if weight
        }
        body["by_stress"] = {
            "weights": weights,
            "centres": by_error.centres.tolist(),
            "slopes": by_error.values.tolist(),
        }
    return json.dumps({"kind": KIND, "format": FORMAT, "sha256": _checksum(body), **body}, separators=(",", ":"))


def decode_slopes(raw: bytes, site: Site, place: object) -> Slopes:
    try:
        document = from_json(raw.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise InputError(place, f"this slopes file is damaged ({error})", _HINT) from None
    if not isinstance(document, dict) or document.pop("kind", None) != KIND:
        raise InputError(place, "this is not a slopes file", _HINT)
    if (version := document.pop("format", None)) not in (1, FORMAT):
        hint = "Upgrade dispatchd, or train again with 'dispatchd train'."
        raise InputError(place, f"its format is {quoted(version)}, and this dispatchd reads 1 and {FORMAT}", hint)
    if document.pop("sha256", None) != _checksum(document):
        raise InputError(place, "this slopes file is damaged (its checksum does not match)", _HINT)
    try:
        body = _Body.model_validate(document)
        values = np.atleast_3d(body.slopes)
        by_error = _by_error_state(body, site, values.shape)
        cuts = [np.reshape(planes, (len(planes), 1 + len(body.states))) for planes in body.cuts or []]
        risks: Sequence[tuple[float | None, ...]] = body.curve_risk or [()] * len(body.curve)
        curve = tuple(Progress(*point, *risk) for point, risk in zip(body.curve, risks, strict=True))
        start, trained_at = int(parse_stamp(body.start)), int(parse_stamp(body.trained_at))
    except (ValidationError, ValueError):
        raise InputError(place, "this slopes file is damaged (a field has the wrong form)", _HINT) from None
    if body.fingerprint != site.fingerprint:
        trained_for = (
            f"site {quoted(body.site)}"
            if body.site != site.name
            else "this site before its devices or interval changed"
        )
        raise InputError(place, f"these slopes were trained for {trained_for}, and do not fit {site.path}", _HINT)
    fits_states = sorted(body.states) == sorted(site.states) and values.shape[1] == len(site.states)
    fits_clock = body.stage_seconds % site.interval == 0 and HOUR % body.stage_seconds == 0
    if not (
        len(cuts) in (0, len(values))
        and fits_states
        and fits_clock
        and values.shape[2]
        and (np.diff(values) >= 0).all()
    ):
        raise InputError(place, "this slopes file is damaged (its slopes do not fit its site)", _HINT)
    try:
        table = decode_table(body.table, _stage_of(body.table, site, body.stage_seconds)) if body.table else None
        forecasts = decode_array(body.forecasts, 2) if body.forecasts else None
    except ValueError:
        raise InputError(place, "this slopes file is damaged (its table has the wrong form)", _HINT) from None
    order = [body.states.index(key) for key in site.states]  # the devices may have been reordered
    values, by_error = values[:, order], by_error and replace(by_error, values=by_error.values[:, :, order])
    return Slopes(
        body.site,
        body.fingerprint,
        list(site.states),
        start,
        body.stage_seconds,
        values,
        trained_at,
        body.basis,
        by_error,
        [planes[:, [0, *np.add(order, 1)]] for planes in cuts] if cuts else None,
        curve,
        table,
        body.lookahead,
        forecasts,
    )


def _by_error_state(body: _Body, site: Site, shape: tuple[int, ...]) -> ByErrorState | None:
    """Left out if the program no longer has an input that it weighs. The other slopes serve without it."""
    if body.by_stress is None:
        return None
    centres, values = np.array(body.by_stress.centres), np.array(body.by_stress.slopes)
    if values.shape != (*centres.shape, *shape[1:]) or not values.size or (np.diff(values) < 0).any():
        raise ValueError
    names = compile_stage(site, site.calendar.hours).input_names
    weights = body.by_stress.weights
    return ByErrorState(list(weights), np.array(list(weights.values())), centres, values).for_inputs(names)


def _stage_of(table: dict[str, Any], site: Site, seconds: int) -> Stage:
    """A table holds its own inputs, so its stage needs only rows for the fields that had overrides then."""
    names = table.get("input_names")
    keys = keys_among([name for name in names if isinstance(name, str)] if isinstance(names, list) else [])
    if keys != set(bounded_keys(site)) and keys <= boundable(site).keys():
        site = site.with_overrides({key: Override(key=key, min=0, until=1) for key in keys}, alone=True)
    return compile_stage(site, seconds / HOUR)


def save_slopes(slopes: Slopes, path: Path) -> None:
    with replacing(path) as file:
        file.write(encode_slopes(slopes) + "\n")


def load_slopes(path: Path, site: Site) -> Slopes:
    return decode_slopes(read_bytes(path, LIMIT_MB), site, path)


def _checksum(body: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
