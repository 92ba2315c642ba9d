"""Modbus TCP written from its specification, so that it shares no code with the product or with pymodbus."""

import socket
import socketserver
import struct
import threading
import time
from collections import defaultdict
from contextlib import suppress


def _frame(wire):
    """The header and the rest of the next message."""
    head = wire.recv(7, socket.MSG_WAITALL)
    if len(head) < 7:
        raise ConnectionError
    return head, wire.recv(struct.unpack(">H", head[4:6])[0] - 1, socket.MSG_WAITALL)


class Refused(Exception):
    """An exception reply, with its code."""


class Client:
    def __init__(self, port, unit=1):
        self._port, self._unit = port, unit

    def ask(self, request):
        with socket.create_connection(("127.0.0.1", self._port), 20) as wire:
            wire.sendall(struct.pack(">HHHB", 1, 0, len(request) + 1, self._unit) + request)
            return _frame(wire)[1]

    def read(self, address, layout, function=4):
        count = struct.calcsize(f">{layout}") // 2
        values = struct.unpack(f">{layout}", self._checked(struct.pack(">BHH", function, address, count))[2:])
        return values[0] if len(values) == 1 else values

    def write(self, address, layout, *values):
        data = struct.pack(f">{layout}", *values)
        self._checked(struct.pack(">BHHB", 16, address, len(data) // 2, len(data)) + data)

    def _checked(self, request):
        if (reply := self.ask(request))[0] & 0x80:
            raise Refused(reply[1])
        return reply


class Server:
    """Plain registers, or with `behind` a cable to the server on that port.

    Its `fault` is "cut", "silent", "exception", "read-only" or "garbled". The units in `hung` never answer, and
    `unreadable` has by address the fault that hits a read of it: "cut", "silent" or "exception".
    """

    def __init__(self, behind=None):
        self.fault, self.registers, self.writes, self.connections = None, defaultdict(int), [], 0
        self.hung, self.unreadable, self.delays = set(), {}, {}
        self.written_at = defaultdict(list)
        self._behind, server = behind, self

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                server.connections += 1
                with suppress(OSError):
                    while True:
                        head, request = _frame(self.request)
                        fault = server._fault_of(head[6], request)
                        if fault == "cut":
                            return
                        if fault != "silent":
                            time.sleep(server.delays.get(head[6], 0))
                            reply = server._answer(head[6], request, fault)
                            self.request.sendall(head[:4] + struct.pack(">HB", len(reply) + 1, head[6]) + reply)

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self._server.daemon_threads = True
        self.port = self._server.server_address[1]

    def put(self, address, layout, *values):
        data = struct.pack(f">{layout}", *values)
        self.registers.update(enumerate(struct.unpack(f">{len(data) // 2}H", data), address))

    def written(self, address, layout):
        return [struct.unpack(f">{layout}", data)[0] for _, at, data in self.writes if at == address]

    def _fault_of(self, unit, request):
        function, address = struct.unpack(">BH", request[:3])
        return "silent" if unit in self.hung else self.fault or (function <= 4 and self.unreadable.get(address))

    def _answer(self, unit, request, fault):
        function, address, count = struct.unpack(">BHH", request[:5])
        if fault == "exception" or (fault == "read-only" and function > 4):
            return bytes([function | 0x80, 4])
        if fault == "garbled" and function <= 4:
            return bytes([function, 0])
        if self._behind:
            return Client(self._behind, unit).ask(request)
        if function in (1, 2):
            return bytes([function, 1, self.registers[address]])
        if function in (3, 4):
            return struct.pack(
                f">BB{count}H", function, 2 * count, *(self.registers[address + n] for n in range(count))
            )
        self.writes.append((function, address, request[6:] if function == 16 else request[3:5]))
        self.written_at[unit, address].append(time.monotonic())
        return request[:5]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
