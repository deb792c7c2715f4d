image: {pullSecrets: [registry]}
tls: {secretName: certificate, mutual: true}
v2xapp:
  service: {type: NodePort, nodePort: 30080, allowFrom: [192.0.2.0/24]}
  basemap: https://tiles.example/{z}/{x}/{y}.png
  mqttWebsocket: wss://edge.example/mqtt
  extraEnv: [{name: GOMAXPROCS, value: "2"}]
  podAnnotations: {example.org/owner: roads}
  tolerations: [{key: edge, operator: Exists}]
broker:
  service: {type: LoadBalancer, port: 8883, annotations: {example.org/pool: mobile}}
stack:
  persistence: {enabled: false}
nats: {urlSecret: nats}
federation: {edgeName: bologna, region: ["120223", "0313"]}
interchange: {url: "amqps://interchange.example", tlsSecret: interchange, publisher: IT00001, region: ["1202", "1203"]}
networkPolicy:
  clients: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: ingress}}}]
monitoring: {serviceMonitor: true, rules: true, dashboard: true, labels: {release: prometheus}}
