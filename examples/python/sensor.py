"""Reports a stopped vehicle, moves it 5 s later, and cancels it after 5 s more.

Usage: python3 sensor.py [EDGE_URL [SECONDS]], with a token in TILECAST_TOKEN if the edge needs one.
"""

import json
import os
import sys
import time
import urllib.error
import urllib.request

EDGE = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8080"
PAUSE = float(sys.argv[2]) if len(sys.argv) > 2 else 5


def send(method: str, path: str, report: dict[str, object] | None = None) -> None:
    """Sends a request until the edge takes it. With an id, a repeat does no harm."""
    request = urllib.request.Request(EDGE + path, json.dumps(report).encode() if report else None, method=method)
    if token := os.environ.get("TILECAST_TOKEN"):
        request.add_header("Authorization", f"Bearer {token}")
    while True:
        try:
            with urllib.request.urlopen(request, timeout=5) as answer:
                print(method, path, answer.status, flush=True)
                return
        except urllib.error.HTTPError as error:
            if error.code == 404 and method == "DELETE":  # It has ended already.
                return
            if error.code not in (429, 503):
                sys.exit(error.read().decode())
            time.sleep(int(error.headers.get("Retry-After", 1)))
        except OSError as error:
            print(error, file=sys.stderr)
            time.sleep(1)


van = {"id": "van", "cause": "stationaryVehicle", "latitude": 44.49412, "longitude": 11.348, "relevanceDistance": 3}
send("POST", "/v1/events", van)
time.sleep(PAUSE)
send("POST", "/v1/events", van | {"longitude": 11.3485})
time.sleep(PAUSE)
send("DELETE", "/v1/events/van")
