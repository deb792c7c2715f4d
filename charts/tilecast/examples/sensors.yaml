# Two roadside sensors. Add each one's map with --set-file sensors.NAME.lanes=FILE.
sensors:
  north:
    origin: "44.4942,11.3467"
    rotation: 12.5
    objects: mqtt://lidar-north.example:1883/objects
  south:
    origin: "44.4871,11.3502"
    posts: {tokenSecret: south-lidar}
