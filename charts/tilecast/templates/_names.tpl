{{/* Short enough for "-geoservice", and for a StatefulSet's revision label. */}}
{{- define "tilecast.name" -}}
{{- $name := ternary .Release.Name (printf "%s-tilecast" .Release.Name) (contains "tilecast" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | replace "." "-" | trunc 44 | trimSuffix "-" -}}
{{- end -}}

{{/* These take (list $ COMPONENT). */}}
{{- define "tilecast.host" -}}
{{ include "tilecast.name" (first .) }}-{{ last . }}.{{ (first .).Release.Namespace }}.svc
{{- end -}}

{{- define "tilecast.selector" -}}
app.kubernetes.io/name: tilecast
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{- define "tilecast.labels" -}}
{{- $ := first . -}}
{{ include "tilecast.selector" . }}
app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $.Release.Service }}
helm.sh/chart: {{ printf "%s-%s" $.Chart.Name $.Chart.Version | replace "+" "_" }}
{{- end -}}

{{- define "tilecast.metadata" -}}
name: {{ include "tilecast.name" (first .) }}-{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "tilecast.labels" . | nindent 2 }}
{{- end -}}

{{- define "tilecast.image" -}}
{{- $ := first . -}}
{{ $.Values.image.registry }}/{{ last . }}:{{ $.Values.image.tag | default $.Chart.AppVersion }}
{{- end -}}

{{/* The components that run, with spaces between: ours, and all. */}}
{{- define "tilecast.services" -}}
geoservice v2xapp stack{{ if not .Values.broker.external.url }} broker{{ end }}
{{- end -}}

{{- define "tilecast.workloads" -}}
{{ include "tilecast.services" . }}{{ if .Values.nats.enabled }} nats{{ end }}
{{- end -}}

{{- define "tilecast.secret" -}}
{{ .Values.auth.existingSecret | default (printf "%s-auth" (include "tilecast.name" .)) }}
{{- end -}}

{{/* "s" with TLS, to end a scheme. */}}
{{- define "tilecast.s" -}}
{{ if .Values.tls.secretName }}s{{ end }}
{{- end -}}

{{- define "tilecast.brokerURL" -}}
{{- .Values.broker.external.url | default (printf "mqtt%s://%s:%d" (include "tilecast.s" .) (include "tilecast.host" (list . "broker")) (int .Values.broker.service.port)) -}}
{{- end -}}

{{- define "tilecast.hasNATS" -}}
{{ if or .Values.nats.enabled .Values.nats.url .Values.nats.urlSecret }}true{{ end }}
{{- end -}}

{{/* The chart's NATS servers, with spaces between. */}}
{{- define "tilecast.natsHosts" -}}
{{- range $i := until (int .Values.nats.replicas) -}}
{{ if $i }} {{ end }}{{ include "tilecast.name" $ }}-nats-{{ $i }}.{{ include "tilecast.host" (list $ "nats") }}
{{- end -}}
{{- end -}}
