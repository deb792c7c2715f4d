apiVersion: v2
name: tilecast
description: Road hazard warnings for the vehicles near them, over MQTT and ITS-G5
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.30.0-0"
home: https://github.com/tilecast/tilecast
keywords: [v2x, c-its, denm, mqtt, its-g5]
