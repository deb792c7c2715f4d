{{- define "tilecast.geoservice.args" }}{{ end -}}
{{- define "tilecast.geoservice.env" }}{{ end -}}
{{ include "tilecast.deployment" (list . "geoservice") }}
---
{{ include "tilecast.service" (list . "geoservice" "geoservice" "http" .Values.geoservice.service) }}
