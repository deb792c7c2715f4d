# docs/deployment.md explains these by task; examples/ has whole files.

# Begins every object's name. By default the release's, with "-tilecast" if it lacks that.
fullnameOverride: ""

image:
  # The images are REGISTRY/geoservice, /v2xapp, /broker and /stack.
  registry: ghcr.io/tilecast
  # By default the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets.
  pullSecrets: []

# A change restarts nothing, and applies when the kubelet refreshes its ConfigMap.
logLevel: info

# These go into a ConfigMap that the services watch: a change restarts nothing.
settings:
  zoom: 15
  over-10km: 20000
  # These two fit the memory limits below. Raise them together; see docs/sizing.md.
  max-events: 20000
  max-connections: 20000
  max-filters: 1024
  sensor-rate: 200

auth:
  # Name and role (sensor, vehicle or operator) of each token to generate. A token
  # keeps its value across upgrades, and is revoked when its name is set to null.
  tokens:
    sensor: sensor
    operator: operator
  # A Secret of your own in place of the generated one, with service-password,
  # tokens.json and, for the chart's NATS, nats-password. Argo CD and
  # `helm template` need it: they would generate new values at every run.
  existingSecret: ""

# Roadside sensors by name, each a `tilecast sensor` with a token of its own,
# sensor-NAME. See examples/sensors.yaml. Each takes:
#   origin, rotation: as the flags
#   one source: objects (a URL), objectsSecret (a Secret with the key url), or
#     posts: {tokenSecret (a Secret with the key token), type, port, nodePort, allowFrom}
#   objectsCASecret: a Secret whose ca.crt is trusted in the source
#   lanes (the map's text, from --set-file), or lanesConfigMap (with the key lanes)
#   extraArgs, resources, nodeSelector, tolerations
sensors: {}

# Operators' feeds by name, each a `tilecast feed` with a token of its own,
# feed-NAME. See examples/feeds.yaml. Each takes:
#   source (a URL), or sourceSecret (a Secret with the key url)
#   every, region (quadkeys in quotes): as the flags
#   loginSecret, tokenSecret, headerSecret: Secrets with the keys login
#     (USER:PASSWORD), token and header (NAME: VALUE), for the publisher
#   certSecret (tls.crt and tls.key), caSecret (ca.crt): for the publisher's TLS
#   extraArgs, resources, nodeSelector, tolerations
feeds: {}

tls:
  # A Secret with tls.crt and tls.key, for *.NAMESPACE.svc and your public names.
  # With it every listener of the four services speaks TLS.
  secretName: ""
  # Its key that holds the CA of the servers called. Empty trusts the public ones.
  caKey: ca.crt
  # Require of every client a certificate from that CA.
  mutual: false

v2xapp:
  replicas: 1
  # REST and the live map.
  service:
    type: ClusterIP
    port: 8080
    nodePort: null
    annotations: {}
    # CIDRs that may connect. Empty is this namespace for a ClusterIP, and anyone otherwise.
    allowFrom: []
  # The map's tiles, and where browsers reach the broker's WebSocket; see `tilecast v2xapp --help`.
  basemap: ""
  mqttWebsocket: ""
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 256Mi}
  extraArgs: []
  extraEnv: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

# With roads, warnings say which road they are on. Raise geoservice.resources for a large map.
roads:
  # Any source of a volume, such as {persistentVolumeClaim: {claimName: maps}} or {configMap: {name: roads}}.
  volume: {}
  # The OpenStreetMap file in it: .osm.pbf, .osm or .osm.gz.
  file: ""
  # The part to keep, as SOUTH,WEST,NORTH,EAST.
  region: ""

geoservice:
  replicas: 1
  service:
    type: ClusterIP
    port: 8081
    nodePort: null
    annotations: {}
    allowFrom: []
  resources:
    requests: {cpu: 25m, memory: 48Mi}
    limits: {memory: 256Mi}
  extraArgs: []
  extraEnv: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

broker:
  # More than one needs NATS.
  replicas: 1
  # MQTT.
  service:
    type: ClusterIP
    port: 1883
    nodePort: null
    annotations: {}
    allowFrom: []
  # MQTT over WebSocket, at /mqtt.
  websocket:
    type: ClusterIP
    port: 8082
    nodePort: null
    annotations: {}
    allowFrom: []
  # A broker of your own in place of ours. Its user "service" has the service password.
  external:
    url: ""
    # topics for an ordinary broker, geocast for a tilecast broker.
    publish: topics
  resources:
    requests: {cpu: 250m, memory: 256Mi}
    limits: {memory: 1Gi}
  extraArgs: []
  extraEnv: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

stack:
  # More than one needs NATS. One leads; the others stand by.
  replicas: 1
  # 0 lets the stack choose one at its first start.
  stationId: 0
  # LAT,LON of the antenna.
  position: ""
  # Kubernetes lets none of these change after the install.
  persistence:
    enabled: true
    # By default 2Gi, or what an installed edge has. The history takes half, up to 1 GiB.
    size: ""
    storageClass: ""
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 1Gi}
  extraArgs: []
  extraEnv: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

# The stack alone gets the radio's node, the host network and the capabilities
# that the URL's scheme needs. The namespace must admit privileged pods.
radio:
  enabled: false
  url: ocb://wlan0?channel=180
  nodeSelector:
    tilecast.io/radio: "true"
  # On the host network the stack calls from its node's addresses, which no pod
  # selector matches. Empty opens MQTT and NATS to the whole cluster.
  nodeCIDRs: []

signing:
  # A Secret with the root, the authority, and tickets with their keys.
  secretName: ""
  # strict, report or off.
  policy: strict

interchange:
  # amqps://HOST:PORT/ADDRESS
  url: ""
  # Or a Secret whose key "url" holds it, for one with a password.
  urlSecret: ""
  # A Secret with tls.crt and tls.key, and the key of it that holds the interchange's CA, if any.
  tlsSecret: ""
  caKey: ca.crt
  send: ""
  receive: ""
  publisher: ""
  # Quadkeys, in quotes.
  region: []
  body: geonetworking

federation:
  # Differs from that of every other edge on the same NATS.
  edgeName: default
  # The quadkeys, in quotes, that this edge serves. They turn federation on.
  region: []
  # The NATS on which the edges meet, if not this edge's own; or a Secret whose key "url" holds it.
  url: ""
  urlSecret: ""

nats:
  # Start NATS with JetStream.
  enabled: false
  # Or use your own, 2.12 or later: its URL, or a Secret whose key "url" holds it.
  url: ""
  urlSecret: ""
  # TLS with client certificates for the chart's NATS, from tls.secretName. The
  # certificate must name *.RELEASE-nats.NAMESPACE.svc, and allow client authentication.
  tls: false
  replicas: 3
  image: docker.io/library/nats:2.15.3
  persistence:
    enabled: true
    # As stack.persistence.size.
    size: ""
    storageClass: ""
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 1Gi}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

networkPolicy:
  enabled: true
  # Further peers of REST, the geoservice, MQTT and WebSocket, such as an ingress controller.
  clients: []
  # Peers that may scrape. They reach the port of /metrics alone.
  monitoring:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring

monitoring:
  # These two need the Prometheus operator's resource definitions.
  serviceMonitor: false
  rules: false
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard: false
  # For your Prometheus's selectors.
  labels: {}
  interval: 15s
  ticketWarningHours: 72

test:
  # Where `helm test` puts its hazard for a moment. The warning is real; this is at sea.
  position: "0.001,0.001"
  # The key of a sensor's or an operator's token in the Secret.
  tokenKey: token-operator
