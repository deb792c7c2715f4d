{{- /* The rule of a port behind a Service. Takes (list $ PORT VALUES). */ -}}
{{- define "tilecast.serviceRule" -}}
{{- $ := first . }}{{ $own := last . -}}
- ports: [{port: {{ index . 1 }}}]
  {{- if or $own.allowFrom (eq $own.type "ClusterIP") }}
  from:
    - podSelector: {}
    {{- range $own.allowFrom }}
    - ipBlock: {cidr: {{ . | quote }}}
    {{- end }}
    {{- range $.Values.networkPolicy.clients }}
    - {{ toJson . }}
    {{- end }}
  {{- end }}
{{- end -}}

{{- /* The rule of a port that a stack on the host network calls. Takes (list $ PORT). */ -}}
{{- define "tilecast.nodeRule" -}}
{{- if (first .).Values.radio.enabled -}}
- ports: [{port: {{ last . }}}]
  {{- with (first .).Values.radio.nodeCIDRs }}
  from:
    {{- range . }}
    - ipBlock: {cidr: {{ . | quote }}}
    {{- end }}
  {{- end }}
{{- end -}}
{{- end -}}

{{- if .Values.networkPolicy.enabled }}
{{- range $component := splitList " " (include "tilecast.workloads" .) }}
{{- $own := get $.Values $component }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "tilecast.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "tilecast.selector" (list $ $component) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- if eq $component "broker" }}
    {{- include "tilecast.serviceRule" (list $ "mqtt" $own.service) | nindent 4 }}
    {{- include "tilecast.serviceRule" (list $ "http" $own.websocket) | nindent 4 }}
    {{- include "tilecast.nodeRule" (list $ "mqtt") | nindent 4 }}
    {{- else if eq $component "nats" }}
    - ports: [{port: nats}]
      from:
        {{- range list "broker" "stack" }}
        - podSelector:
            matchLabels:
              {{- include "tilecast.selector" (list $ .) | nindent 14 }}
        {{- end }}
    - ports: [{port: cluster}]
      from:
        - podSelector:
            matchLabels:
              {{- include "tilecast.selector" (list $ "nats") | nindent 14 }}
    {{- include "tilecast.nodeRule" (list $ "nats") | nindent 4 }}
    {{- else if ne $component "stack" }}
    {{- include "tilecast.serviceRule" (list $ "http" $own.service) | nindent 4 }}
    {{- end }}
    {{- if and (ne $component "nats") $.Values.networkPolicy.monitoring }}
    - ports: [{port: metrics}]
      from: {{ toJson $.Values.networkPolicy.monitoring }}
    {{- end }}
{{- end }}
{{- end }}
