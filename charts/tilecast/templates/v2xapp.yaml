{{- define "tilecast.v2xapp.args" }}
- {{ printf "--broker=%s" (include "tilecast.brokerURL" .) | quote }}
- --geoservice=http{{ include "tilecast.s" . }}://{{ include "tilecast.host" (list . "geoservice") }}:{{ .Values.geoservice.service.port }}
{{- with .Values.v2xapp.basemap }}
- {{ printf "--basemap=%s" . | quote }}
{{- end }}
{{- with .Values.v2xapp.mqttWebsocket }}
- {{ printf "--mqtt-websocket=%s" . | quote }}
{{- end }}
{{- end -}}
{{- define "tilecast.v2xapp.env" }}{{ end -}}
{{ include "tilecast.deployment" (list . "v2xapp") }}
---
{{ include "tilecast.service" (list . "v2xapp" "v2xapp" "http" .Values.v2xapp.service) }}
