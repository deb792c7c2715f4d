# An ordinary broker, such as Mosquitto. Give it a user "service" with the service password.
broker:
  external:
    url: mqtt://mosquitto.mqtt.svc:1883
