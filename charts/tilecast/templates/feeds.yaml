{{- $v := .Values -}}
{{- range $name, $own := $v.feeds }}{{ if $own }}
{{- $component := printf "feed-%s" $name }}{{ $this := list $ $component -}}
{{- $scheme := printf "http%s" (include "tilecast.s" $) -}}
{{- if ne (len (compact (list $own.source $own.sourceSecret))) 1 }}
{{- fail (printf "feeds.%s needs exactly one of source and sourceSecret" $name) }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "tilecast.metadata" $this | nindent 2 }}
spec:
  replicas: 1
  # Two at once would undo each other's changes. The new one takes over the old one's events.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- include "tilecast.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "tilecast.selector" $this | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      {{- include "tilecast.podSecurity" $ | nindent 6 }}
      {{- with $own.nodeSelector }}
      nodeSelector: {{ toJson . }}
      {{- end }}
      {{- with $own.tolerations }}
      tolerations: {{ toJson . }}
      {{- end }}
      containers:
        - name: feed
          image: {{ include "tilecast.image" (list $ "v2xapp") | quote }}
          imagePullPolicy: {{ $v.image.pullPolicy }}
          args:
            - feed
            - --http=:8085
            - --metrics=:9085
            - --log-level-file=/etc/tilecast/log/level
            - --name={{ $name }}
            - --url={{ $scheme }}://{{ include "tilecast.host" (list $ "v2xapp") }}:{{ $v.v2xapp.service.port }}
            {{- with $own.every }}
            - --every={{ . }}
            {{- end }}
            {{- with $own.region }}
            - --region={{ join "," . }}
            {{- end }}
            {{- if $own.certSecret }}
            - --source-cert=/etc/tilecast/source-cert/tls.crt
            - --source-key=/etc/tilecast/source-cert/tls.key
            {{- end }}
            {{- if $own.caSecret }}
            - --source-ca=/etc/tilecast/source-ca/ca.crt
            {{- end }}
            {{- with include "tilecast.tlsArgs" $ }}{{ . | nindent 12 }}{{ end }}
            {{- range $own.extraArgs }}
            - {{ . | quote }}
            {{- end }}
          env:
            {{- include "tilecast.secretEnv" (list "TILECAST_TOKEN" (include "tilecast.secret" $) (printf "token-%s" $component)) | nindent 12 }}
            {{- include "tilecast.urlEnv" (list "TILECAST_SOURCE" (dict "url" $own.source "urlSecret" $own.sourceSecret)) | nindent 12 }}
            {{- range $key := list "login" "token" "header" }}{{ with get $own (printf "%sSecret" $key) }}
            {{- include "tilecast.secretEnv" (list (printf "TILECAST_SOURCE_%s" (upper $key)) . $key) | nindent 12 }}
            {{- end }}{{ end }}
          ports:
            - {name: http, containerPort: 8085}
            - {name: metrics, containerPort: 9085}
          readinessProbe:
            httpGet: {path: /readyz, port: http, scheme: {{ upper $scheme }}}
            periodSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http, scheme: {{ upper $scheme }}}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson ($own.resources | default (dict "requests" (dict "cpu" "50m" "memory" "64Mi") "limits" (dict "memory" "512Mi"))) }}
          {{- include "tilecast.containerSecurity" list | nindent 10 }}
          {{- $secrets := dict "tls" $v.tls.secretName "source-cert" $own.certSecret "source-ca" $own.caSecret }}
          volumeMounts:
            - {name: log, mountPath: /etc/tilecast/log, readOnly: true}
            {{- range $volume, $secret := $secrets }}{{ if $secret }}
            - {name: {{ $volume }}, mountPath: /etc/tilecast/{{ $volume }}, readOnly: true}
            {{- end }}{{ end }}
      volumes:
        - {name: log, configMap: {name: {{ include "tilecast.name" $ }}-log}}
        {{- range $volume, $secret := $secrets }}{{ if $secret }}
        - name: {{ $volume }}
          secret: {secretName: {{ $secret | quote }}, defaultMode: 0440}
        {{- end }}{{ end }}
{{- if $v.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "tilecast.metadata" $this | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "tilecast.selector" $this | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- with $v.networkPolicy.monitoring }}
    - ports: [{port: metrics}]
      from: {{ toJson . }}
    {{- end }}
{{- end }}
{{- end }}{{ end }}
