{{- define "tilecast.v2xapp.args" }}
- {{ printf "--broker=%s" (include "tilecast.brokerURL" .) | quote }}
- --geoservice=http{{ include "tilecast.s" . }}://{{ include "tilecast.host" (list . "geoservice") }}:{{ .Values.geoservice.service.port }}
- --peers={{ include "tilecast.host" (list . "v2xapp-peers") }}:8080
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
---
# Names every replica, so that one that is not ready can ask whether another is.
apiVersion: v1
kind: Service
metadata:
  {{- include "tilecast.metadata" (list . "v2xapp-peers") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "tilecast.selector" (list . "v2xapp") | nindent 4 }}
  ports:
    - {name: http, port: 8080, targetPort: http}
