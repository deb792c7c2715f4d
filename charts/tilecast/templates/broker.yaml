{{- define "tilecast.broker.args" }}
- --mqtt=:1883
- --edge-name={{ .Values.federation.edgeName }}
{{- end -}}
{{- define "tilecast.broker.env" }}{{ include "tilecast.natsEnv" . }}{{ end -}}
{{- if not .Values.broker.external.url -}}
{{ include "tilecast.deployment" (list . "broker") }}
---
{{ include "tilecast.service" (list . "broker" "broker" "mqtt" .Values.broker.service) }}
---
{{ include "tilecast.service" (list . "websocket" "broker" "http" .Values.broker.websocket) }}
{{- end }}
