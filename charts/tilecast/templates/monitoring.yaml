{{- $m := .Values.monitoring }}{{ $name := include "tilecast.name" . -}}
{{- if $m.serviceMonitor }}
---
# One Service over all of ours, so that each pod is scraped once, ready or not.
apiVersion: v1
kind: Service
metadata:
  {{- include "tilecast.metadata" (list . "metrics") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: tilecast
    app.kubernetes.io/instance: {{ .Release.Name | quote }}
  ports:
    - {name: metrics, port: 9080, targetPort: metrics}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "tilecast.metadata" (list . "metrics") | nindent 2 }}
    {{- with $m.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels:
      {{- include "tilecast.selector" (list . "metrics") | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ $m.interval }}
      {{- with .Values.tls }}{{ if .secretName }}
      scheme: https
      tlsConfig:
        serverName: {{ include "tilecast.host" (list $ "geoservice") }}
        {{- if .caKey }}
        ca: {secret: {name: {{ .secretName | quote }}, key: {{ .caKey | quote }}}}
        {{- end }}
        {{- if .mutual }}
        cert: {secret: {name: {{ .secretName | quote }}, key: tls.crt}}
        keySecret: {name: {{ .secretName | quote }}, key: tls.key}
        {{- end }}
      {{- end }}{{ end }}
{{- end }}
{{- if $m.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "tilecast.metadata" (list . "alerts") | nindent 2 }}
    {{- with $m.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  {{- $edge := printf "namespace=%q,job=\"%s-metrics\"" .Release.Namespace $name }}
  {{- .Files.Get "files/alerts.yaml" | replace "EDGE" $edge | replace "TICKET_HOURS" (toString (int $m.ticketWarningHours)) | nindent 2 }}
{{- end }}
{{- if $m.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "tilecast.metadata" (list . "dashboard") | nindent 2 }}
    grafana_dashboard: "1"
data:
  tilecast.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
