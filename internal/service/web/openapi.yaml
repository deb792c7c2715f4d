openapi: 3.0.3
info:
  title: tilecast
  version: "1"
  description: |
    Road hazard warnings. An edge serves every route; each single service serves those of its tag.
    Bodies may be UTF-8 or UTF-16, need no content type, and may have numbers in quotes.
  license: {name: Apache-2.0}
tags:
  - {name: v2xapp}
  - {name: geoservice}
  - {name: stack}
  - {name: broker}
  - {name: all}
paths:
  /v1/events:
    parameters: [{$ref: "#/components/parameters/sensor"}]
    post:
      tags: [v2xapp]
      operationId: reportEvent
      summary: Report a hazard, or update the one with the same id.
      security: [{token: []}, {}]
      parameters:
        - {name: bulk, in: query, description: "Part of a load of many events, which has an allowance of its own.", schema: {type: boolean}}
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Report"}
            example: {id: lidar-7-0042, latitude: 44.50032, longitude: 11.32107, relevanceDistance: 2, cause: stationaryVehicle}
      responses:
        "201":
          description: The event is stored and published.
          headers:
            Location: {schema: {type: string}}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Receipt"}
        "200":
          description: The event is updated, or the report repeats the last one.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Receipt"}
        "503": {$ref: "#/components/responses/Retry"}
        "429": {$ref: "#/components/responses/Retry"}
        "409": {$ref: "#/components/responses/Retry"}
        default: {$ref: "#/components/responses/Problem"}
    get:
      tags: [v2xapp]
      operationId: listEvents
      summary: List the live or the planned events. A sensor sees its own.
      security: [{token: []}, {}]
      parameters:
        - {name: state, in: query, schema: {type: string, enum: [live, planned], default: live}}
        - {name: origin, in: query, description: "Foreign events are other stations'. For operators.", schema: {type: string, enum: [local, foreign], default: local}}
        - {name: topics, in: query, description: False leaves the topics out., schema: {type: boolean, default: true}}
      responses:
        "200":
          description: By sequence number.
          content:
            application/json:
              schema:
                type: object
                required: [events]
                properties:
                  events: {type: array, items: {$ref: "#/components/schemas/Event"}}
            application/geo+json:
              schema: {$ref: "#/components/schemas/FeatureCollection"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/events/{id}:
    parameters:
      - {name: id, in: path, required: true, schema: {type: string}}
      - $ref: "#/components/parameters/sensor"
    get:
      tags: [v2xapp]
      operationId: getEvent
      summary: Show one live or planned event.
      security: [{token: []}, {}]
      responses:
        "200":
          description: The event.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Event"}
            application/geo+json:
              schema: {$ref: "#/components/schemas/Feature"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      tags: [v2xapp]
      operationId: cancelEvent
      summary: Send the cancellation, or for another station's event the negation.
      security: [{token: []}, {}]
      parameters:
        - {name: suppress, in: query, description: "Marks a false alarm: its id gets 409 for so long, up to 24h.", schema: {type: string}, example: 10m}
      responses:
        "200":
          description: The cancellation is stored and published.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Receipt"}
        "503": {$ref: "#/components/responses/Retry"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/preview:
    post:
      tags: [v2xapp]
      operationId: previewEvent
      summary: Say whom a report would reach and alert, and send nothing.
      security: [{token: []}, {}]
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Report"}
      responses:
        "200":
          description: Where it would be delivered, and its approaches.
          content:
            application/json:
              schema:
                type: object
                required: [area, road]
                properties:
                  area: {$ref: "#/components/schemas/Area"}
                  traces: {type: array, items: {$ref: "#/components/schemas/Trace"}}
                  trafficDirection: {$ref: "#/components/schemas/TrafficDirection"}
                  road: {type: string, enum: [matched, unmatched, not_needed, no_map, unanswered, refused], description: What came of asking the road map.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/history:
    get:
      tags: [v2xapp]
      operationId: getHistory
      summary: List the changes of events. A sensor sees its own. CSV and GeoJSON are whole unless a limit is given.
      security: [{token: []}, {}]
      parameters:
        - $ref: "#/components/parameters/sensor"
        - {name: id, in: query, schema: {type: string}}
        - {name: since, in: query, description: "The first time that counts: RFC 3339, or Unix seconds or milliseconds.", schema: {type: string}}
        - {name: until, in: query, description: The first time that does not., schema: {type: string}}
        - {name: order, in: query, schema: {type: string, enum: [oldest, newest], default: oldest}}
        - {name: limit, in: query, description: "Entries in a page; more than 1,000 is 1,000.", schema: {type: integer, minimum: 1}}
        - {name: next, in: query, description: From the page before., schema: {type: string}}
      responses:
        "200":
          description: A page. Only the last has no next.
          headers:
            Link: {description: The next page., schema: {type: string}}
          content:
            application/json:
              schema:
                type: object
                required: [entries]
                properties:
                  entries: {type: array, items: {$ref: "#/components/schemas/HistoryEntry"}}
                  next: {type: string}
            application/geo+json:
              schema: {$ref: "#/components/schemas/FeatureCollection"}
            text/csv:
              schema: {type: string}
        "503": {$ref: "#/components/responses/Retry"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/objects:
    post:
      tags: [v2xapp]
      operationId: shareObjects
      summary: Share one frame of a sensor's objects, as CPMs. Nothing is stored.
      security: [{token: []}, {}]
      parameters: [{$ref: "#/components/parameters/sensor"}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [latitude, longitude, objects]
              properties:
                latitude: {type: number, description: Of the origin.}
                longitude: {type: number}
                time:
                  description: >-
                    RFC 3339 or Unix time, within 2 s of now; or a number below 10^8 from the sensor's own clock.
                    It must grow from frame to frame. Without it the frame is of the moment that it arrives.
                  oneOf: [{type: string}, {type: number}]
                objects:
                  type: array
                  maxItems: 1000
                  items:
                    type: object
                    required: [id, x, "y"]
                    properties:
                      id: {oneOf: [{type: string, maxLength: 128}, {type: number}], description: The sensor's own. It is never sent.}
                      class: {type: string, example: pedestrian}
                      x: {type: number, minimum: -1310.7, maximum: 1310.7, description: Metres east of the origin.}
                      "y": {type: number, minimum: -1310.7, maximum: 1310.7, description: Metres north of it.}
                      vx: {type: number, minimum: -163.8, maximum: 163.8, description: Metres a second.}
                      vy: {type: number, minimum: -163.8, maximum: 163.8}
                      length: {type: number, minimum: 0, maximum: 200}
                      width: {type: number, minimum: 0, maximum: 200}
                      heading: {type: number, minimum: 0, maximum: 360, description: "Where it points, clockwise from north."}
      responses:
        "202": {description: The stack has taken the frame.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/heartbeat:
    post:
      tags: [v2xapp]
      operationId: sendHeartbeat
      summary: Say that a sensor or feed is alive.
      security: [{token: []}, {}]
      parameters: [{$ref: "#/components/parameters/sensor"}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [every]
              properties:
                every: {type: number, minimum: 1, maximum: 86400, description: Seconds until the next heartbeat.}
                kind: {type: string, example: sensor}
                fault: {type: string, description: "Why the source cannot do its work, if so."}
      responses:
        "204": {description: Noted.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/sources:
    get:
      tags: [v2xapp]
      operationId: listSources
      summary: When each sensor and feed was last heard. For operators.
      security: [{token: []}, {}]
      responses:
        "200":
          description: By name.
          content:
            application/json:
              schema:
                type: object
                required: [sources, since]
                properties:
                  since: {type: string, format: date-time, description: When this V2X app began to listen.}
                  sources:
                    type: array
                    items:
                      type: object
                      required: [name, state]
                      properties:
                        name: {type: string}
                        state: {type: string, enum: [ok, failing, quiet, unheard]}
                        kind: {type: string}
                        every: {type: number}
                        fault: {type: string}
                        hasToken: {type: boolean}
                        lastHeard: {type: string, format: date-time}
        default: {$ref: "#/components/responses/Problem"}
  /v1/whoami:
    get:
      tags: [v2xapp]
      operationId: getCaller
      summary: Whose token this is. Without --tokens the name is empty.
      security: [{token: []}, {}]
      responses:
        "200":
          description: The caller.
          content:
            application/json:
              schema:
                type: object
                required: [name, role]
                properties:
                  name: {type: string}
                  role: {type: string, enum: [sensor, operator]}
        default: {$ref: "#/components/responses/Problem"}
  /geoservice/{latitude}/{longitude}/{relevanceDistance}:
    get:
      tags: [geoservice]
      operationId: coverCircle
      summary: List the topic of every tile that a circle touches.
      parameters:
        - {name: latitude, in: path, required: true, schema: {$ref: "#/components/schemas/Latitude"}}
        - {name: longitude, in: path, required: true, schema: {$ref: "#/components/schemas/Longitude"}}
        - {name: relevanceDistance, in: path, required: true, description: 0 to 7 or an ETSI name., schema: {type: string}}
        - {name: zoom, in: query, schema: {$ref: "#/components/schemas/Zoom"}}
        - {name: compact, in: query, schema: {type: boolean}}
      responses:
        "200": {$ref: "#/components/responses/Cover"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/cover:
    post:
      tags: [geoservice]
      operationId: coverArea
      summary: List the topic of every tile that an area touches.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              description: Needs area or relevanceDistance, and a position unless the area is GeoJSON.
              properties:
                latitude: {$ref: "#/components/schemas/Latitude"}
                longitude: {$ref: "#/components/schemas/Longitude"}
                area: {$ref: "#/components/schemas/Area"}
                relevanceDistance: {$ref: "#/components/schemas/RelevanceDistance"}
                zoom: {$ref: "#/components/schemas/Zoom"}
                compact: {type: boolean, description: Replace each four quarters by their parent.}
      responses:
        "200": {$ref: "#/components/responses/Cover"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/approaches:
    post:
      tags: [geoservice]
      operationId: findApproaches
      summary: Match a position to a carriageway, and give the traces that lead to it. 501 without --roads, 503 while they load.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [latitude, longitude]
              properties:
                latitude: {$ref: "#/components/schemas/Latitude"}
                longitude: {$ref: "#/components/schemas/Longitude"}
                heading: {type: number, minimum: 0, maximum: 360, description: "Of the traffic. Without it, both directions of a two-way road."}
                distance: {type: number, minimum: 1, maximum: 10000, default: 1000, description: The most metres of a trace.}
      responses:
        "200":
          description: The match, or why there is none.
          content:
            application/json:
              schema:
                type: object
                required: [match, traces]
                properties:
                  match: {type: string, enum: [road, noRoad, ambiguous]}
                  detail: {type: string, description: Why there is no match.}
                  road:
                    allOf:
                      - $ref: "#/components/schemas/MapRoad"
                      - type: object
                        required: [way, latitude, longitude, offset, heading]
                        properties:
                          way: {type: integer, format: int64, description: OpenStreetMap's id.}
                          latitude: {$ref: "#/components/schemas/Latitude"}
                          longitude: {$ref: "#/components/schemas/Longitude"}
                          offset: {type: number, description: Metres from the position to this point of the centre line.}
                          heading: {type: number}
                  roadType: {type: integer, minimum: 0, maximum: 3, description: ETSI's RoadType.}
                  trafficDirection: {type: string, enum: [upstreamTraffic, allTrafficDirections]}
                  traces:
                    type: array
                    maxItems: 7
                    description: The busiest first. Each starts at the matched point and runs against the traffic.
                    items: {type: array, minItems: 2, items: {$ref: "#/components/schemas/Position"}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/stretch:
    post:
      tags: [geoservice]
      operationId: findStretch
      summary: Give the way that a car drives from one point to another. 422 where there is none.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [from, to]
              properties:
                from: {$ref: "#/components/schemas/StretchEnd"}
                to: {$ref: "#/components/schemas/StretchEnd"}
      responses:
        "200":
          description: A GeoJSON LineString in driving order, which a report takes as its zone.
          content:
            application/json:
              schema:
                type: object
                required: [type, coordinates]
                properties:
                  type: {type: string, enum: [LineString]}
                  coordinates: {type: array, minItems: 2, items: {type: array, minItems: 2, maxItems: 2, items: {type: number}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/roads:
    get:
      tags: [geoservice]
      operationId: describeRoads
      summary: What the road map holds. 501 without --roads, 503 while they load.
      responses:
        "200":
          description: Its extent and size.
          content:
            application/json:
              schema:
                type: object
                required: [bbox, attribution, ways, nodes, restrictions, cutWays, ignoredRestrictions]
                properties:
                  bbox: {type: array, minItems: 4, maxItems: 4, items: {type: number}, description: "West, south, east and north."}
                  attribution: {type: string}
                  ways: {type: integer}
                  nodes: {type: integer}
                  restrictions: {type: integer}
                  cutWays: {type: integer, description: Roads with nodes that the file or the region lacks.}
                  ignoredRestrictions: {type: integer, description: "Turn restrictions that lack a member, or are of an unknown kind."}
        default: {$ref: "#/components/responses/Problem"}
  /v1/roads/{z}/{x}/{y}:
    get:
      tags: [geoservice]
      operationId: getRoadTile
      summary: The roads on and near a tile, for drawing. The lower the zoom, the fewer classes.
      parameters:
        - {name: z, in: path, required: true, schema: {type: integer, minimum: 0, maximum: 22}}
        - {name: x, in: path, required: true, schema: {type: integer, minimum: 0}}
        - {name: "y", in: path, required: true, schema: {type: integer, minimum: 0}}
      responses:
        "200":
          description: MultiLineStrings whose properties are a MapRoad. One-way roads are in driving order.
          content:
            application/geo+json:
              schema: {$ref: "#/components/schemas/FeatureCollection"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/ldm:
    get:
      tags: [stack]
      operationId: getLocalDynamicMap
      summary: The stations and events that the stack knows, everywhere or in a circle. For operators.
      security: [{token: []}, {}]
      parameters:
        - {name: latitude, in: query, schema: {$ref: "#/components/schemas/Latitude"}}
        - {name: longitude, in: query, schema: {$ref: "#/components/schemas/Longitude"}}
        - {name: radius, in: query, description: Metres., schema: {type: number}}
      responses:
        "200":
          description: Points whose property "kind" is "station" or "event".
          content:
            application/geo+json:
              schema: {$ref: "#/components/schemas/FeatureCollection"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/live:
    get:
      tags: [v2xapp]
      operationId: watch
      summary: What the live map shows, for operators. Its events have no stable format.
      security: [{token: []}, {}]
      responses:
        "200":
          description: Server-sent events.
          content:
            text/event-stream:
              schema: {type: string}
        default: {$ref: "#/components/responses/Problem"}
  /:
    get:
      tags: [v2xapp]
      operationId: getMap
      summary: The operator's live map.
      responses:
        "200": {$ref: "#/components/responses/Page"}
  /drive:
    get:
      tags: [v2xapp]
      operationId: getDriverView
      summary: The driver's view.
      responses:
        "200": {$ref: "#/components/responses/Page"}
  /static/{file}:
    get:
      tags: [v2xapp]
      operationId: getPageFile
      summary: A script, style or picture of the pages.
      parameters:
        - {name: file, in: path, required: true, schema: {type: string}}
      responses:
        "200": {description: The file.}
        default: {$ref: "#/components/responses/Problem"}
  /mqtt:
    get:
      tags: [broker]
      operationId: connectMQTT
      summary: MQTT over WebSocket, with the subprotocol "mqtt".
      responses:
        "101": {description: Switching protocols.}
        default: {$ref: "#/components/responses/Problem"}
  /healthz:
    get:
      tags: [all]
      operationId: getHealth
      summary: Whether the process answers.
      responses:
        "200": {$ref: "#/components/responses/Text"}
  /readyz:
    get:
      tags: [all]
      operationId: getReadiness
      summary: Whether a warning would get through.
      responses:
        "200": {$ref: "#/components/responses/Text"}
        "503": {$ref: "#/components/responses/Retry"}
  /trafficz:
    get:
      tags: [v2xapp]
      operationId: getTrafficWish
      summary: For a load balancer. 503 only while this replica is not ready and is new, or another is ready.
      responses:
        "200": {$ref: "#/components/responses/Text"}
        "503": {$ref: "#/components/responses/Retry"}
  /metrics:
    get:
      tags: [all]
      operationId: getMetrics
      summary: Prometheus metrics.
      responses:
        "200": {$ref: "#/components/responses/Text"}
  /openapi.yaml:
    get:
      tags: [all]
      operationId: getOpenAPI
      summary: This document.
      responses:
        "200":
          description: OpenAPI 3.0.
          content:
            application/yaml:
              schema: {type: object}
components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: From `tilecast token add`. A service without --tokens takes callers on loopback only.
  parameters:
    sensor:
      name: sensor
      in: query
      description: Lets an operator act on the events of a sensor.
      schema: {type: string}
  responses:
    Problem:
      description: What is wrong, as RFC 9457.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    Retry:
      description: Not now. Sending the same request again is safe.
      headers:
        Retry-After: {required: true, schema: {type: integer}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    Text:
      description: Plain text.
      content:
        text/plain:
          schema: {type: string}
    Page:
      description: A page.
      content:
        text/html:
          schema: {type: string}
    Cover:
      description: The tiles. More than 100,000 is 422.
      content:
        application/json:
          schema:
            type: object
            required: [topics]
            properties:
              topics: {$ref: "#/components/schemas/Topics"}
        application/geo+json:
          schema: {$ref: "#/components/schemas/FeatureCollection"}
  schemas:
    Latitude: {type: number, minimum: -85.0511288, maximum: 85.0511288}
    Longitude: {type: number, minimum: -180, maximum: 180}
    Zoom: {type: integer, minimum: 1, maximum: 22, description: By default the service's --zoom.}
    Topics:
      type: array
      items: {type: string, pattern: "^denm(/[0-3])+$"}
    Position:
      type: object
      additionalProperties: false
      required: [latitude, longitude]
      properties:
        latitude: {$ref: "#/components/schemas/Latitude"}
        longitude: {$ref: "#/components/schemas/Longitude"}
    StretchEnd:
      type: object
      additionalProperties: false
      required: [latitude, longitude]
      properties:
        latitude: {$ref: "#/components/schemas/Latitude"}
        longitude: {$ref: "#/components/schemas/Longitude"}
        heading: {type: number, minimum: 0, maximum: 360}
    MapRoad:
      type: object
      required: [class, oneWay]
      properties:
        class: {type: string, enum: [motorway, trunk, primary, secondary, tertiary, unclassified, residential, service]}
        name: {type: string}
        ref: {type: string}
        oneWay: {type: boolean}
        lanes: {type: integer}
        layer: {type: integer}
        link: {type: boolean}
        roundabout: {type: boolean}
        bridge: {type: boolean}
        tunnel: {type: boolean}
    RelevanceDistance:
      description: A radius of 50, 100, 200, 500, 1,000, 5,000, 10,000 or --over-10km metres.
      oneOf:
        - {type: integer, minimum: 0, maximum: 7}
        - type: string
          enum: [lessThan50m, lessThan100m, lessThan200m, lessThan500m, lessThan1000m, lessThan5km, lessThan10km, over10km]
    Area:
      description: In metres and degrees. Shapes lie around the position.
      oneOf:
        - type: object
          required: [shape, radius]
          properties:
            shape: {type: string, enum: [circle]}
            radius: {type: number}
        - type: object
          required: [shape, a, b]
          properties:
            shape: {type: string, enum: [rectangle, ellipse]}
            a: {type: number, description: The half-axis along the azimuth.}
            b: {type: number, description: The half-axis across it.}
            azimuth: {type: number, description: Clockwise from north.}
        - type: object
          required: [type, coordinates]
          properties:
            type: {type: string, enum: [Polygon]}
            coordinates: {type: array, items: {type: array, items: {type: array, items: {type: number}}}}
        - type: object
          required: [type, coordinates, width]
          properties:
            type: {type: string, enum: [LineString]}
            coordinates: {type: array, items: {type: array, items: {type: number}}}
            width: {type: number}
    Report:
      type: object
      additionalProperties: false
      description: Needs relevanceDistance or area. With both, the area decides who is warned. Needs latitude and longitude, or a zone.
      required: [cause]
      properties:
        id: {type: string, minLength: 1, maxLength: 128, description: The sensor's name for the event; by default a random one.}
        latitude: {$ref: "#/components/schemas/Latitude"}
        longitude: {$ref: "#/components/schemas/Longitude"}
        cause:
          description: An ETSI name, such as stationaryVehicle, or its number.
          oneOf: [{type: string}, {type: integer, minimum: 0, maximum: 128}]
        subCause: {type: integer, minimum: 0, maximum: 255}
        relevanceDistance: {$ref: "#/components/schemas/RelevanceDistance"}
        area: {$ref: "#/components/schemas/Area"}
        validity: {type: integer, minimum: 1, maximum: 86400, default: 600, description: Seconds from the detection.}
        detectedAt: {$ref: "#/components/schemas/Time"}
        heading: {type: number, minimum: 0, maximum: 360}
        speed: {type: number, minimum: 0, maximum: 163.81, description: m/s.}
        speedLimit: {type: integer, minimum: 1, maximum: 255, description: km/h.}
        trafficDirection:
          oneOf: [{$ref: "#/components/schemas/TrafficDirection"}, {type: integer, minimum: 0, maximum: 3}]
        quality: {type: integer, minimum: 0, maximum: 7}
        trace: {$ref: "#/components/schemas/Trace"}
        traces: {type: array, maxItems: 7, items: {$ref: "#/components/schemas/Trace"}}
        zone: {$ref: "#/components/schemas/Zone"}
        lanes: {$ref: "#/components/schemas/Lanes"}
        roadType:
          oneOf: [{$ref: "#/components/schemas/RoadType"}, {type: integer, minimum: 0, maximum: 3}]
        startsAt: {$ref: "#/components/schemas/Time"}
        endsAt: {$ref: "#/components/schemas/Time"}
        lease: {type: integer, minimum: 1, description: "With startsAt or endsAt, the event ends early unless it is reported again within so many seconds."}
        note: {type: string, maxLength: 4096, description: For operators. Vehicles never get it.}
    Time:
      description: RFC 3339, or Unix seconds or milliseconds.
      oneOf: [{type: string}, {type: number}]
    Trace:
      description: A road that leads to the event, nearest point first.
      type: array
      maxItems: 5000
      items: {$ref: "#/components/schemas/Position"}
    Zone:
      description: The stretch that the hazard occupies, in driving order.
      type: object
      required: [type, coordinates]
      properties:
        type: {type: string, enum: [LineString]}
        coordinates: {type: array, minItems: 2, maxItems: 5000, items: {type: array, items: {type: number}}}
    Lanes:
      description: Driving lanes are counted from 1 at the innermost, beside the middle of the road.
      type: object
      additionalProperties: false
      properties:
        count: {type: integer, minimum: 1, maximum: 13}
        closed: {type: array, items: {type: integer, minimum: 1, maximum: 13}}
        hazard: {type: integer, minimum: -1, maximum: 14, description: "-1 is off the road, 0 the inner and 14 the outer hard shoulder."}
    RoadType:
      type: string
      enum:
        - urban-NoStructuralSeparationToOppositeLanes
        - urban-WithStructuralSeparationToOppositeLanes
        - nonUrban-NoStructuralSeparationToOppositeLanes
        - nonUrban-WithStructuralSeparationToOppositeLanes
    TrafficDirection:
      type: string
      enum: [allTrafficDirections, upstreamTraffic, downstreamTraffic, oppositeTraffic]
    ActionId:
      type: object
      required: [stationId, sequenceNumber]
      properties:
        stationId: {type: integer, format: int64}
        sequenceNumber: {type: integer}
    Receipt:
      type: object
      required: [id, actionId, referenceTime, expiresAt]
      properties:
        id: {type: string}
        actionId: {$ref: "#/components/schemas/ActionId"}
        referenceTime: {type: integer, format: int64, description: "The revision, as ETSI's TimestampIts."}
        topics: {$ref: "#/components/schemas/Topics"}
        expiresAt: {type: string, format: date-time}
    Event:
      allOf:
        - $ref: "#/components/schemas/EventContent"
        - type: object
          required: [referenceTime, latitude, longitude, cause, causeCode, subCause, relevanceDistance, validity, detectedAt, expiresAt, quality, state]
          properties:
            state: {type: string, enum: [live, planned]}
            topics: {$ref: "#/components/schemas/Topics"}
    HistoryEntry:
      allOf:
        - $ref: "#/components/schemas/EventContent"
        - type: object
          required: [time, actor, change]
          properties:
            time: {type: string, format: date-time}
            actor: {type: string, description: 'The name of the token that asked for the change, "anonymous" or "edge".'}
            change: {type: string, enum: [created, planned, started, updated, cancelled, suppressed, expired, removed]}
            suppressedUntil: {type: string, format: date-time}
            denm: {type: string, description: "UPER, as hex."}
    EventContent:
      type: object
      required: [id, sensor, actionId]
      properties:
        id: {type: string}
        sensor: {type: string}
        actionId: {$ref: "#/components/schemas/ActionId"}
        referenceTime: {type: integer, format: int64}
        latitude: {$ref: "#/components/schemas/Latitude"}
        longitude: {$ref: "#/components/schemas/Longitude"}
        cause: {type: string}
        causeCode: {type: integer}
        subCause: {type: integer}
        relevanceDistance: {type: integer}
        area: {$ref: "#/components/schemas/Area"}
        validity: {type: integer}
        detectedAt: {type: string, format: date-time}
        expiresAt: {type: string, format: date-time}
        quality: {type: integer}
        heading: {type: number}
        speed: {type: number}
        speedLimit: {type: integer}
        trafficDirection: {$ref: "#/components/schemas/TrafficDirection"}
        trace: {$ref: "#/components/schemas/Trace"}
        traces: {type: array, items: {$ref: "#/components/schemas/Trace"}}
        zone: {$ref: "#/components/schemas/Zone"}
        lanes: {$ref: "#/components/schemas/Lanes"}
        roadType: {$ref: "#/components/schemas/RoadType"}
        startsAt: {type: string, format: date-time}
        endsAt: {type: string, format: date-time}
        lease: {type: integer}
        note: {type: string}
        parts: {type: array, items: {type: integer}, description: The sequence numbers of the further DENMs of a long zone.}
        source: {type: string, enum: [radio, uplink, interchange, neighbour], description: How another station's event came here.}
    Feature:
      type: object
      required: [type, geometry, properties]
      properties:
        type: {type: string, enum: [Feature]}
        geometry: {type: object, nullable: true}
        properties: {type: object}
    FeatureCollection:
      type: object
      required: [type, features]
      properties:
        type: {type: string, enum: [FeatureCollection]}
        features: {type: array, items: {$ref: "#/components/schemas/Feature"}}
    Problem:
      type: object
      required: [title, status, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        detail: {type: string, description: "Names the field, and what would be right."}
