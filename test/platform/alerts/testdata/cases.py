"""Makes hazards on an OpenStreetMap file, and SUMO drives that pass them or cannot reach them.

Usage: cases.py MAP.osm WORK_FOLDER HAZARDS_OF_EACH_KIND SEED KIND... > cases.jsonl
SUMO's road graph alone decides which drives a hazard concerns.
"""
import heapq
import json
import math
import os
import random
import subprocess
import sys
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

os.environ.setdefault("SUMO_HOME", "/usr/share/sumo")
sys.path.append(os.path.join(os.environ["SUMO_HOME"], "tools"))
import sumolib
from sumolib import geomhelper
from sumolib.net.edge import Edge

NOISE = 2.5  # metres, the standard deviation east and north
CONCERNED, OTHERS = 4, 5  # drives of each hazard
START = 300, 1200  # metres of road from a concerned drive's start to the hazard
REACH = 1500  # any other drive stays further than this from it by road,
NEAR = 200  # but comes this near in a straight line

Point = tuple[float, float]


def run(*command: str) -> None:
    subprocess.run([*command, "--xml-validation", "never", "--no-warnings"], check=True, stdout=subprocess.DEVNULL)


def point(edge: Edge, metres: float) -> Point:
    lane = edge.getLane(0)
    return geomhelper.positionAtShapeOffset(lane.getShape(), metres * geomhelper.polyLength(lane.getShape()) / lane.getLength())


def bearing(edge: Edge, metres: float) -> float:
    (x0, y0), (x1, y1) = point(edge, max(metres - 2, 0)), point(edge, min(metres + 2, edge.getLength()))
    return math.degrees(math.atan2(x1 - x0, y1 - y0)) % 360


def upstream(edge: Edge, metres: float, limit: float, fastest: bool) -> dict[Edge, tuple[float, Edge | None]]:
    """The edges that end within limit of a place, each with that distance and the edge to take next."""
    found, queue = {}, [(0.0, edge.getID(), metres - edge.getLength(), edge, None)]
    while queue:
        cost, _, distance, at, following = heapq.heappop(queue)
        if at not in found and distance <= limit:
            found[at] = distance, following
            step = metres if at is edge else at.getLength()
            for before in at.getIncoming():
                gap = math.dist(before.getLane(0).getShape()[-1], at.getLane(0).getShape()[0])
                heapq.heappush(queue, (cost + (step + gap) / (at.getSpeed() if fastest else 1), before.getID() + " " + at.getID(), distance + at.getLength() + gap, before, at))
    return found


def wander(edge: Edge, neighbours: Callable[[Edge], dict], allowed: Callable[[Edge], bool], metres: float) -> list[Edge]:
    route = [edge]
    while sum(e.getLength() for e in route[1:]) < metres and (options := [e for e in neighbours(route[-1]) if allowed(e) and e not in route]):
        route.append(random.choice(options))
    return route


def is_kind(kind: str, edge: Edge, metres: float) -> bool:
    match kind:
        case "hairpin":  # the road turns about in the 200 m before it
            return any(abs((bearing(edge, metres - back) - bearing(edge, metres - back - 60) + 180) % 360 - 180) > 140 for back in range(0, min(int(metres) - 60, 140), 10))
        case "tunnel":
            return edge.getParam("tunnel", "no") != "no"
        case "roundabout":  # in one, or in the 100 m after it
            return any(e.getID() in ROUNDABOUTS for e in upstream(edge, metres, 100, False))
        case "town":  # a street with ten junctions or more within 200 m
            here = point(edge, metres)
            return sum(math.dist(here, junction) < 200 for junction in JUNCTIONS) >= 10
        case "junction":  # a motorway's slip road, or the 300 m after one
            return "motorway" in edge.getType() and any("link" in e.getType() for e in upstream(edge, metres, 300, False))
    sys.exit(f"no such kind of hazard: {kind}")


def drives(edge: Edge, metres: float) -> Iterator[tuple[bool, list[Edge], float]]:
    """Whether each drive is concerned, its route, and where on the first edge it starts."""
    ways = upstream(edge, metres, START[1], True)
    spans = {e: (max(0.0, d + e.getLength() - START[1]), min(e.getLength(), d + e.getLength() - START[0])) for e, (d, _) in ways.items()}
    here, heading = point(edge, metres), bearing(edge, metres)
    # A drive that first passes the hazard as oncoming traffic, and then turns about, is of neither kind.
    turning = set()
    for e, (distance, following) in ways.items():
        offset, off = e.getLane(0).getClosestLanePosAndDist(here)
        if following in turning or (distance > 0 and off < 20 and abs((bearing(e, min(offset, e.getLength())) - heading) % 360 - 180) < 45 and e.getID() not in ROUNDABOUTS):
            turning.add(e)
    starts = [e for e, (first, last) in spans.items() if last > first and e not in turning]
    if not starts:
        return
    for start in random.choices(starts, [spans[e][1] - spans[e][0] for e in starts], k=CONCERNED):
        route = [start]
        while route[-1] is not edge:
            route.append(ways[route[-1]][1])
        yield True, route + wander(edge, Edge.getOutgoing, lambda e: e not in route, 100)[1:], random.uniform(*spans[start])
    reaching = upstream(edge, metres, REACH, False)
    near = [e for e in edges if e not in reaching and math.dist(here, e.getShape()[0]) < 2 * NEAR + e.getLength() and geomhelper.distancePointToPolygon(here, e.getShape()) < NEAR]
    for middle in random.sample(near, min(OTHERS, len(near))):
        before = wander(middle, Edge.getIncoming, lambda e: e not in reaching, 300)
        yield False, before[::-1] + wander(middle, Edge.getOutgoing, lambda e: e not in reaching and e not in before, 300)[1:], 0.0


osm, work, count, seed, *kinds = sys.argv[1:]
random.seed(int(seed))
network, routes, positions = (os.path.join(work, name) for name in ("net.xml", "routes.xml", "positions.xml"))
run("netconvert", "--osm-files", osm, "-o", network, "--keep-edges.by-vclass", "passenger", "--no-turnarounds", "--osm.extra-attributes", "tunnel", "--osm.all-attributes",
    "--proj", "+proj=tmerc +ellps=WGS84 +lon_0=" + next(e.get("lon") for _, e in ElementTree.iterparse(osm) if e.tag == "node"))
net = sumolib.net.readNet(network)
ROUNDABOUTS = {edge for roundabout in net.getRoundabouts() for edge in roundabout.getEdges()}
JUNCTIONS = [n.getCoord() for n in net.getNodes() if len({e.getFromNode() for e in n.getIncoming()} | {e.getToNode() for e in n.getOutgoing()}) > 2]
edges = [e for e in net.getEdges() if e.getLength() > 10]

cases, vehicles, trips = [], {}, ElementTree.Element("routes")
for kind in kinds:
    made = 0
    for edge in random.choices(edges, [e.getLength() for e in edges], k=200_000):
        metres = random.uniform(3, edge.getLength() - 3)
        if made < int(count) and is_kind(kind, edge, metres) and (planned := list(drives(edge, metres))):
            made += 1
            report = {"id": f"{kind}-{made}", "cause": "stationaryVehicle", "relevanceDistance": 3, "trafficDirection": "upstreamTraffic"}
            cases.append({"road": kind, "report": report, "drives": [{"concerned": concerned, "fixes": []} for concerned, _, _ in planned]})
            report["heading"] = round(bearing(edge, metres), 1) % 360
            # A vehicle that stands at the hazard has SUMO give its latitude and longitude.
            for drive, (_, route, start) in zip([report, *cases[-1]["drives"]], [(False, [edge], metres), *planned]):
                name = str(len(vehicles))
                vehicles[name] = drive
                vehicle = ElementTree.SubElement(trips, "vehicle", id=name, depart=str(20 * len(vehicles)), departPos=f"{start:.2f}", insertionChecks="none",
                                                 departLane="0" if drive is report else "random", departSpeed="0")
                ElementTree.SubElement(vehicle, "route", edges=" ".join(e.getID() for e in route))
ElementTree.ElementTree(trips).write(routes)
run("sumo", "-n", network, "-r", routes, "--fcd-output", positions, "--fcd-output.geo", "--precision.geo", "7", "--seed", seed, "--collision.action", "none", "--no-step-log")

for _, element in ElementTree.iterparse(positions):
    if element.tag == "vehicle":
        drive, latitude, longitude = vehicles[element.get("id")], float(element.get("y")), float(element.get("x"))
        if "fixes" in drive:
            north, east = random.gauss(0, NOISE) / 111_200, random.gauss(0, NOISE) / 111_200 / math.cos(math.radians(latitude))
            drive["fixes"].append([round(latitude + north, 6), round(longitude + east, 6)])
        elif "latitude" not in drive:
            drive.update(latitude=latitude, longitude=longitude)
    element.clear()
for case in cases:
    print(json.dumps(case))
