# A roadside unit. First:
#   kubectl label node NODE tilecast.io/radio=true
#   kubectl label namespace NAMESPACE pod-security.kubernetes.io/enforce=privileged --overwrite
radio:
  enabled: true
  url: ocb://wlan0?channel=180
stack:
  position: "44.50032,11.32107"
