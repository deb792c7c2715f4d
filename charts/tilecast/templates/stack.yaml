{{- define "tilecast.stack.args" }}
{{- $v := .Values }}
- {{ printf "--broker=%s" (include "tilecast.brokerURL" .) | quote }}
- --data=/data
- --edge-name={{ $v.federation.edgeName }}
{{- /* The history may fill half of the volume that holds it, and 1,024 MiB by the flag's default. */}}
{{- $holder := ternary "nats" "stack" $v.nats.enabled }}
{{- if and (get $v $holder).persistence.enabled (not (or $v.nats.url $v.nats.urlSecret)) }}
{{- $size := include "tilecast.volumeSize" (list . $holder) }}
{{- $units := dict "" 1 "k" 1e3 "K" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 }}
{{- $half := divf (mulf (regexFind "^[0-9.]+" $size) (get $units (regexFind "[A-Za-z]*$" $size))) 2097152 | int }}
{{- if lt $half 1024 }}
- --history-mb={{ max $half 1 }}
{{- end }}
{{- end }}
{{- if $v.broker.external.url }}
- --publish={{ $v.broker.external.publish }}
{{- end }}
{{- if gt (int $v.stack.replicas) 1 }}
- --lease={{ include "tilecast.name" . }}-stack
{{- end }}
{{- with $v.stack.stationId }}
- --station-id={{ int64 . }}
{{- end }}
{{- with $v.stack.position }}
- {{ printf "--position=%s" . | quote }}
{{- end }}
{{- if $v.radio.enabled }}
- {{ printf "--radio=%s" $v.radio.url | quote }}
{{- end }}
{{- if $v.signing.secretName }}
- --pki=/etc/tilecast/pki
- --pki-policy={{ $v.signing.policy }}
{{- end }}
{{- with $v.federation.region }}
- --region={{ join "," . }}
{{- end }}
{{- with $v.interchange }}{{ if or .url .urlSecret }}
{{- range $flag, $value := dict "send" .send "receive" .receive "publisher" .publisher "body" .body "region" (join "," .region) }}{{ if $value }}
- {{ printf "--interchange-%s=%s" $flag $value | quote }}
{{- end }}{{ end }}
{{- if .tlsSecret }}
- --interchange-cert=/etc/tilecast/interchange/tls.crt
- --interchange-key=/etc/tilecast/interchange/tls.key
{{- with .caKey }}
- --interchange-ca=/etc/tilecast/interchange/{{ . }}
{{- end }}
{{- end }}
{{- end }}{{ end }}
{{- end -}}
{{- define "tilecast.stack.env" }}
{{ include "tilecast.natsEnv" . }}
{{ include "tilecast.urlEnv" (list "TILECAST_FEDERATION" .Values.federation) }}
{{ include "tilecast.urlEnv" (list "TILECAST_INTERCHANGE" .Values.interchange) }}
{{- end -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "tilecast.metadata" (list . "stack") | nindent 2 }}
spec:
  replicas: {{ .Values.stack.replicas }}
  serviceName: {{ include "tilecast.name" . }}-stack
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "tilecast.selector" (list . "stack") | nindent 6 }}
  template:
    {{- include "tilecast.pod" (list . "stack") | nindent 4 }}
  {{- include "tilecast.claim" (list . "stack") | nindent 2 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "tilecast.metadata" (list . "stack") | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "tilecast.selector" (list . "stack") | nindent 4 }}
  ports:
    - {name: http, port: 8083, targetPort: http}
