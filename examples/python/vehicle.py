"""Drives a track at one row a second, stays at its end, and prints the warnings of its tiles.

Usage: python3 vehicle.py TRACK.csv [HOST [PORT]]. It needs Python 3.11, and paho-mqtt 1.6 or 2.
"""

import csv
import itertools
import json
import math
import sys
import threading
import time
from datetime import datetime
from typing import Any

import paho.mqtt.client as mqtt

ZOOM = 15
MARGIN = 0.002  # degrees, so that the next tile is held before the vehicle enters it

lock = threading.Lock()  # paho calls back on a thread of its own
held: set[str] = set()
warnings: dict[str, dict[str, Any]] = {}


def topic(latitude: float, longitude: float) -> str:
    """Returns the topic of the tile at a position: its quadkey, a digit to each level."""
    x = int((longitude + 180) / 360 * 2**ZOOM)
    y = int((1 - math.asinh(math.tan(math.radians(latitude))) / math.pi) / 2 * 2**ZOOM)
    return "geojson/denm/" + "/".join(str((x >> bit & 1) + 2 * (y >> bit & 1)) for bit in reversed(range(ZOOM)))


def on_connect(client: mqtt.Client, *_: object) -> None:
    with lock:
        for tile in held:  # The broker then replays what is live.
            client.subscribe(tile, qos=1)


def on_message(_client: mqtt.Client, _data: object, message: mqtt.MQTTMessage) -> None:
    feature = json.loads(message.payload)
    warning = feature["properties"]
    with lock:
        known = warnings.get(feature["id"])
        if known and known["revision"] >= warning["revision"]:
            return
        warnings[feature["id"]] = warning  # A cancellation stays too, so that no late copy revives it.
        if warning["status"] == "active":
            print("updated" if known else "new", feature["id"], warning.get("cause"), warning["latitude"], warning["longitude"], flush=True)
        elif known and known["status"] == "active":
            print("cancelled", feature["id"], flush=True)


def move(client: mqtt.Client, latitude: float, longitude: float) -> None:
    wanted = {topic(latitude + north, longitude + east) for north in (-MARGIN, MARGIN) for east in (-MARGIN, MARGIN)}
    for tile in wanted - held:  # Subscribe first, so that there is no gap.
        client.subscribe(tile, qos=1)
    for tile in held - wanted:
        client.unsubscribe(tile)
    held.clear()
    held.update(wanted)


def expire() -> None:
    for name, warning in list(warnings.items()):
        if datetime.fromisoformat(warning["expiresAt"]).timestamp() <= time.time():
            del warnings[name]
            if warning["status"] == "active":
                print("expired", name, flush=True)


with open(sys.argv[1], encoding="utf-8-sig") as file:
    track = [(float(row["latitude"]), float(row["longitude"])) for row in csv.DictReader(file)]
vehicle = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2) if hasattr(mqtt, "CallbackAPIVersion") else mqtt.Client()
vehicle.on_connect, vehicle.on_message = on_connect, on_message
vehicle.connect_async(sys.argv[2] if len(sys.argv) > 2 else "127.0.0.1", int(sys.argv[3]) if len(sys.argv) > 3 else 1883)
vehicle.loop_start()
for position in itertools.chain(track, itertools.repeat(track[-1])):
    with lock:
        move(vehicle, *position)
        expire()
    time.sleep(1)
