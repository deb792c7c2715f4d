{{- define "tilecast.geoservice.args" }}
{{- with .Values.roads }}
{{- if or (ne (empty .volume) (empty .file)) (and .region (not .file)) }}{{ fail "roads needs both roads.volume and roads.file" }}{{ end }}
{{- with .file }}
- {{ printf "--roads=/etc/tilecast/roads/%s" . | quote }}
{{- end }}
{{- with .region }}
- {{ printf "--roads-region=%s" . | quote }}
{{- end }}
{{- end }}
{{- end -}}
{{- define "tilecast.geoservice.env" }}{{ end -}}
{{ include "tilecast.deployment" (list . "geoservice") }}
---
{{ include "tilecast.service" (list . "geoservice" "geoservice" "http" .Values.geoservice.service) }}
