"""Subscribes twice, and resumes a session, with Eclipse Paho's Python client. Prints what arrives.

Usage: resubscribe.py HOST PORT FILTER OTHER_FILTER. Both filters match the one live warning.
"""

import sys

import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

host, port, first, other = sys.argv[1:]


class Lost(Exception):
    """Leaves a message unacknowledged."""


def connect(name, version=mqtt.MQTTv5, **options):
    api = [mqtt.CallbackAPIVersion.VERSION2] if hasattr(mqtt, "CallbackAPIVersion") else []
    client = mqtt.Client(*api, client_id=name, protocol=version)
    client.got = []
    client.on_message = lambda _client, _data, message: client.got.append(message)
    client.connect(host, int(port), **options)
    return client


def run_until(client, holds):
    while not holds():
        if client.loop() != mqtt.MQTT_ERR_SUCCESS:
            sys.exit("the connection was lost")


def settle(client):
    """Waits for two answers in turn, the second of which comes behind any replay."""
    for _ in range(2):
        answers = []
        client.on_unsubscribe = lambda *_: answers.append(True)
        client.unsubscribe("denm/3/3/3/3")
        run_until(client, lambda: answers)


def count(name, version, *subscriptions):
    client = connect(name, version)
    for topic, options in subscriptions:
        client.subscribe(topic, **options)
        settle(client)
    print(name, len(client.got))


count("twice", mqtt.MQTTv311, (first, {}), (first, {}))
count("overlapping", mqtt.MQTTv311, (first, {}), (other, {}))
for handling in range(3):
    count(f"handling{handling}", mqtt.MQTTv5, *[(first, {"options": SubscribeOptions(retainHandling=handling)})] * 2)


def lose(*_):
    raise Lost


lasting = Properties(PacketTypes.CONNECT)
lasting.SessionExpiryInterval = 60
car = connect("car", clean_start=False, properties=lasting)
for identifier, topic, handling in (7, other, 2), (8, first, 0):
    properties = Properties(PacketTypes.SUBSCRIBE)
    properties.SubscriptionIdentifier = identifier
    car.subscribe(topic, options=SubscribeOptions(qos=1, retainHandling=handling), properties=properties)
car.on_message = lose
try:
    run_until(car, lambda: False)
except Lost:
    car.socket().close()
car = connect("car", clean_start=False, properties=lasting)
run_until(car, lambda: car.got)
print("resumed", bool(car.got[0].dup), sorted(car.got[0].properties.SubscriptionIdentifier))
