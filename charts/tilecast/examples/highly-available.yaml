# Survives the loss of any one pod, or of one node in three.
nats:
  enabled: true
stack:
  replicas: 2
broker:
  replicas: 3
v2xapp:
  replicas: 2
geoservice:
  replicas: 2
