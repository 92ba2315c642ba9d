"""Spoils a document of tables and lists, and the text that it is written as."""

import copy
import json
import math
from datetime import date, time


class Verbatim(str):
    """Goes into the text as it is."""


NUMBERS = [0, 1, -1, 2, 3, 7, 24, 100, 255, 1000, 32768, 65535, 10**6, 10**9, -(10**9), 2**63, 2**64, 10**30]
NUMBERS += [-0.0, 0.01, 0.5, 0.999999, 1.5, -0.5, 1e-6, 1e-9, 1e-15, 1e-300, 5e-324, 1e308, math.inf, math.nan]
TEXTS = ["", " ", "0", "1e999", "nan", "on", "ON", "off", "unavailable", "planned", "a.b", "a/+/#", "*", ".", "..", "-"]
TEXTS += ["\0", "\n", "ä", "٣", "²", "\u202e", "🔋", "%s{0}", "x" * 65, "x" * 5000, "9" * 5000, "$[0]", "a." * 40]
TEXTS += ["1s", "7s", "1min", "7min", "1h", "1d", "999999d", "0h", "00:00", "23:59", "24:00", "sun-mon", "dec-jan"]
TEXTS += ["W", "MW", "kWh", "%", "1", "degF", "K", "USD/MWh", "ct/kWh", "Asia/Kathmandu", "Australia/Lord_Howe"]
TEXTS += ["0001-01-01T00:00:00+23:59", "1971-01-01T00:00:00Z", "2200-12-31T23:59:59Z", "9999-12-31", "2024-02-30"]
OTHERS = [True, False, [], {}, [[]], [{}], [0], [0, 0], [1, -1], ["a"], {"a": {}}, None]
OTHERS += [date(1, 1, 1), date(2024, 3, 31), date(9999, 12, 31), time(2, 30, 0, 1), Verbatim("2024-03-31T02:30:00")]
SCRAPS = [*"\"'[]{}=.,#\\\n\r\t\0:-+e_", '"""', "'''", "[[", "\\u0000", "\\ud800", "\ufeff", "\u00a0", "a.", "1,", "[a"]
SCRAPS += ["{a=", '{"a":', "[1],", "9", " ", '"a".', "a=1\n", "[[a]]\n"]


def tables_in(document):
    """Every table and list."""
    found = [document]
    for each in found:
        found += [v for v in (each.values() if isinstance(each, dict) else each) if isinstance(v, dict | list)]
    return found


class Mutator:
    """Most changes are near misses, made of the samples' own keys and values, so that they get past the first check."""

    def __init__(self, samples, keys_by_type=None):
        self._keys_by_type = keys_by_type or {}
        self._values = {}
        for table in tables_in(list(samples)):
            for key, value in table.items() if isinstance(table, dict) else ():
                self._values.setdefault(key, []).append(value)
        self._keys = list(self._values)

    def mutated(self, rng, document):
        document, change = copy.deepcopy(document), rng.choice([self._change, self._change, self._resize])
        for _ in range(rng.choice([1, 1, 1, 2, 2, 3, 6])):
            tables = tables_in(document)
            if len(tables) < 3000:
                change(rng, rng.choice(tables))
        return document

    def _resize(self, rng, table):
        """Gives a number another size, which most checks let through."""
        keys = range(len(table)) if isinstance(table, list) else table
        if numbers := [key for key in keys if type(table[key]) in (int, float)]:
            old = table[key := rng.choice(numbers)]
            table[key] = rng.choice([type(old)(old * 10 ** rng.uniform(-6, 6)), old * 2, 0, 1e-9, 10**9])

    def _change(self, rng, table):
        is_list, roll = isinstance(table, list), rng.random()
        if not table or (roll < 0.2 and not is_list):
            if is_list:
                table.append(self._value(rng, None, None))
            else:
                own = self._keys_by_type.get(str(table.get("type")))
                key = rng.choice(own if own and rng.random() < 0.9 else rng.choice([self._keys, self._keys, TEXTS]))
                table[key] = self._value(rng, key, rng.choice(self._values.get(key, [1])))
            return
        key = rng.randrange(len(table)) if is_list else rng.choice(list(table))
        if roll < 0.87:
            table[key] = self._value(rng, key, table[key])
        elif roll < 0.95:
            del table[key]
        else:
            count = min(rng.choice([1] * 12 + [3, 3, 30, 1500, 30_000]), 1_500_000 // (len(repr(table[key])) + 10))
            value = table[key] if rng.random() < 0.7 else self._value(rng, key, table[key])
            if is_list:
                table += [copy.deepcopy(value)] * count
            else:
                table.update(dict.fromkeys((f"{key[:50]}{n}" for n in range(count)), copy.deepcopy(value)))

    def _value(self, rng, key, old):
        roll = rng.random()
        if roll < 0.25 and key in self._values:
            return copy.deepcopy(rng.choice(self._values[key]))
        if roll < 0.85:
            if isinstance(old, bool):
                return not old
            if isinstance(old, int | float):
                scaled = old * rng.choice([-1, 0.001, 0.5, 2, 1000, 10**6]) if abs(old) < 1e100 else 0
                return rng.choice([scaled, rng.choice(NUMBERS)])
            if isinstance(old, str):
                return rng.choice(rng.choice([TEXTS, self._keys]))
            if isinstance(old, list) and old:
                return copy.deepcopy(rng.choice([old[::-1], old[:1], old * 2, [rng.choice(NUMBERS)] * len(old)]))
        return copy.deepcopy(rng.choice(rng.choice([NUMBERS, TEXTS, OTHERS, self._keys])))


def garbled(rng, text):
    """The text as bytes, cut, or with scraps of syntax put in, now and then by the hundred thousand."""
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(text) + 1)
        if rng.random() < 0.3:
            at = text.rfind("\n", 0, at) + 1
        scrap = rng.choice(SCRAPS) * rng.choice([0, 1, 1, 1, 1, 1, 2, 20, 20, 500, 20_000, 200_000])
        text = text[:at] + scrap + text[at + rng.choice([0, 0, 0, 1, 10, len(text)]) :]
    data = bytearray(text.encode(rng.choice(["utf-8"] * 20 + ["utf-8-sig", "utf-16", "latin-1"]), "replace"))
    if data and rng.random() < 0.1:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def as_toml(document):
    """Headers for two levels of tables, and inline tables below them."""

    def lines(table, path):
        inner = {key: value for key, value in table.items() if isinstance(value, dict) and len(path) < 2}
        yield from (f"{_toml(key)} = {_toml(value)}" for key, value in table.items() if key not in inner)
        for key, value in inner.items():
            yield f"[{'.'.join(map(_toml, [*path, key]))}]"
            yield from lines(value, [*path, key])

    return "\n".join(lines(document, [])) + "\n"


def _toml(value):
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(inner)}' for key, inner in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, Verbatim | float | date | time):
        return str(value)
    return json.dumps("" if value is None else value, ensure_ascii=False)


def as_json(document):
    return json.dumps(document, default=str)
