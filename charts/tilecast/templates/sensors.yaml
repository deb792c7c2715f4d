{{- $v := .Values -}}
{{- range $name, $own := $v.sensors }}{{ if $own }}
{{- $component := printf "sensor-%s" $name }}{{ $this := list $ $component -}}
{{- $scheme := printf "http%s" (include "tilecast.s" $) -}}
{{- if ne (len (compact (list $own.objects $own.objectsSecret $own.posts))) 1 }}
{{- fail (printf "sensors.%s needs exactly one of objects, objectsSecret and posts" $name) }}
{{- end }}
{{- if and $own.lanes $own.lanesConfigMap }}{{ fail (printf "sensors.%s has lanes and lanesConfigMap: choose one" $name) }}{{ end }}
{{- $lanes := $own.lanesConfigMap }}
{{- with $own.lanes }}{{ $lanes = printf "%s-%s" (include "tilecast.name" $) $component }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "tilecast.metadata" $this | nindent 2 }}
data:
  lanes: {{ toJson . }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "tilecast.metadata" $this | nindent 2 }}
spec:
  replicas: 1
  # Two at once would cancel each other's events. The new one takes over the old one's.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- include "tilecast.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "tilecast.selector" $this | nindent 8 }}
      {{- with $own.lanes }}
      annotations: {checksum/lanes: {{ sha256sum . | quote }}}
      {{- end }}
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
        - name: sensor
          image: {{ include "tilecast.image" (list $ "v2xapp") | quote }}
          imagePullPolicy: {{ $v.image.pullPolicy }}
          args:
            - sensor
            - --http=:8084
            - --metrics=:9084
            - --log-level-file=/etc/tilecast/log/level
            - --name={{ $name }}
            - --url={{ $scheme }}://{{ include "tilecast.host" (list $ "v2xapp") }}:{{ $v.v2xapp.service.port }}
            - {{ printf "--origin=%s" $own.origin | quote }}
            - --rotation={{ $own.rotation | default 0 }}
            {{- if not $own.objectsSecret }}
            - {{ printf "--objects=%s" ($own.objects | default "http://:8090") | quote }}
            {{- end }}
            {{- if $lanes }}
            - --lanes=/etc/tilecast/lanes/lanes
            {{- end }}
            {{- if $own.objectsCASecret }}
            - --objects-ca=/etc/tilecast/objects-ca/ca.crt
            {{- end }}
            {{- with include "tilecast.tlsArgs" $ }}{{ . | nindent 12 }}{{ end }}
            {{- range $own.extraArgs }}
            - {{ . | quote }}
            {{- end }}
          env:
            {{- include "tilecast.secretEnv" (list "TILECAST_TOKEN" (include "tilecast.secret" $) (printf "token-%s" $component)) | nindent 12 }}
            {{- with $own.objectsSecret }}
            {{- include "tilecast.secretEnv" (list "TILECAST_OBJECTS" . "url") | nindent 12 }}
            {{- end }}
            {{- with $own.posts }}
            {{- include "tilecast.secretEnv" (list "TILECAST_OBJECTS_TOKEN" .tokenSecret "token") | nindent 12 }}
            {{- end }}
          ports:
            - {name: http, containerPort: 8084}
            - {name: metrics, containerPort: 9084}
            {{- if $own.posts }}
            - {name: objects, containerPort: 8090}
            {{- end }}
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
          {{- $secrets := dict "tls" $v.tls.secretName "objects-ca" $own.objectsCASecret }}
          volumeMounts:
            - {name: log, mountPath: /etc/tilecast/log, readOnly: true}
            {{- if $lanes }}
            - {name: lanes, mountPath: /etc/tilecast/lanes, readOnly: true}
            {{- end }}
            {{- range $volume, $secret := $secrets }}{{ if $secret }}
            - {name: {{ $volume }}, mountPath: /etc/tilecast/{{ $volume }}, readOnly: true}
            {{- end }}{{ end }}
      volumes:
        - {name: log, configMap: {name: {{ include "tilecast.name" $ }}-log}}
        {{- with $lanes }}
        - name: lanes
          configMap: {name: {{ . | quote }}}
        {{- end }}
        {{- range $volume, $secret := $secrets }}{{ if $secret }}
        - name: {{ $volume }}
          secret: {secretName: {{ $secret | quote }}, defaultMode: 0440}
        {{- end }}{{ end }}
{{- $service := merge (deepCopy ($own.posts | default dict)) (dict "type" "ClusterIP" "port" 8090) }}
{{- if $own.posts }}
---
{{ include "tilecast.service" (list $ $component $component "objects" $service) }}
  # It is not ready until frames arrive, and they arrive through here.
  publishNotReadyAddresses: true
{{- end }}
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
    {{- if $own.posts }}
    {{- include "tilecast.serviceRule" (list $ "objects" $service) | nindent 4 }}
    {{- end }}
    {{- with $v.networkPolicy.monitoring }}
    - ports: [{port: metrics}]
      from: {{ toJson . }}
    {{- end }}
{{- end }}
{{- end }}{{ end }}
