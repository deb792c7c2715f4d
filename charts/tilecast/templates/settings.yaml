apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "tilecast.metadata" (list . "settings") | nindent 2 }}
data:
  {{- range $key, $value := .Values.settings }}
  {{ $key }}: {{ int64 $value | quote }}
  {{- end }}
---
# Mounted, not watched, since sensors and feeds have no access to the API server.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "tilecast.metadata" (list . "log") | nindent 2 }}
data:
  level: {{ .Values.logLevel }}
