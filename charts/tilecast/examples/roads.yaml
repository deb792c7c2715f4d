# Roads from an OpenStreetMap file on a volume that you have filled.
roads:
  volume:
    persistentVolumeClaim: {claimName: maps, readOnly: true}
  file: nord-est-latest.osm.pbf
  region: 44.3,11.0,44.7,11.7
geoservice:
  resources:
    requests: {memory: 256Mi}
    limits: {memory: 1Gi}
