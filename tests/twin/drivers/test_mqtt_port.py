import asyncio
import json

from simulators.emulation.real_devices import RealDevices
from tests.servers import Peer
from tests.simulators.emulation.conftest import CONFIG, orders, plant_of, step, until


def test_a_device_on_mqtt_is_used_goes_safe_when_it_falls_silent_and_recovers(devices, mosquitto):
    text = (CONFIG / "devices/battery-mqtt.toml").read_text().replace("1883", str(mosquitto.port))
    rig, plant = RealDevices(devices(text.replace("timeout_s = 10", "timeout_s = 1\npoll_s = 0.05")), 3.6e6), plant_of()

    async def speak(peer, watts):
        while True:
            peer.client.publish("bess/state", json.dumps({"ac": {"power": watts}, "soc": 40}))
            await asyncio.sleep(0.05)

    async def main(peer):
        def last():
            return peer.payloads("bess/set/power")[-1:]

        peer.send("bess/state", '{"ac": {"power": 0}, "soc": 99}', retain=True)
        speaking = asyncio.create_task(speak(peer, -30_000))
        async with rig.connected(plant):
            assert rig.start_levels == {"battery.energy_kwh": 200}
            rig.update_setpoints(orders(plant, 80))
            await until(lambda: last() == ["-80000"] and len(set(peer.payloads("bess/heartbeat"))) > 1)
            assert round((await step(rig, plant, orders(plant, 80)))["battery.power_kw"]) == 30

            speaking.cancel()
            await until(lambda: last() == ["0"])
            assert (await step(rig, plant, orders(plant, 80)))["battery.power_kw"] == 0
            assert "nothing came on bess/state" in rig.losses["battery"][0][1]

            speaking = asyncio.create_task(speak(peer, 0))
            await until(lambda: not rig.supervisors[0].trouble)
            rig.update_setpoints(orders(plant, -50))
            await until(lambda: last() == ["50000"])
        await until(lambda: last() == ["0"])

    with Peer(mosquitto.port) as peer:
        asyncio.run(main(peer))
