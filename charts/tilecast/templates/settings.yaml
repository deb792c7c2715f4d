apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "tilecast.metadata" (list . "settings") | nindent 2 }}
data:
  {{- range $key, $value := .Values.settings }}
  {{ $key }}: {{ int64 $value | quote }}
  {{- end }}
