{{/* What every pod of the chart has: the restricted profile. Takes $. */}}
{{- define "tilecast.podSecurity" -}}
# A Service's link variables, such as TILECAST_BROKER_PORT, could be taken for flags.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
{{- end -}}

{{/* Takes the capabilities to add. */}}
{{- define "tilecast.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
    {{- with . }}
    add: {{ toJson . }}
    {{- end }}
{{- end -}}

{{/* Takes (list $ COMPONENT). */}}
{{- define "tilecast.placement" -}}
{{- $ := first . }}{{ $own := get $.Values (last .) -}}
{{- $nodes := deepCopy ($own.nodeSelector | default dict) -}}
{{- if and (eq (last .) "stack") $.Values.radio.enabled }}{{ $nodes = merge $nodes $.Values.radio.nodeSelector }}{{ end -}}
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- include "tilecast.selector" . | nindent 8 }}
{{- with $nodes }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with $own.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- with $own.affinity }}
affinity: {{ toJson . }}
{{- end }}
{{- end -}}

{{/* Takes (list VARIABLE SECRET KEY). */}}
{{- define "tilecast.secretEnv" -}}
- name: {{ index . 0 }}
  valueFrom:
    secretKeyRef: {name: {{ index . 1 | quote }}, key: {{ index . 2 | quote }}}
{{- end -}}

{{/* Takes (list VARIABLE VALUES), where VALUES has url and urlSecret. */}}
{{- define "tilecast.urlEnv" -}}
{{- if (last .).urlSecret -}}
{{ include "tilecast.secretEnv" (list (first .) (last .).urlSecret "url") }}
{{- else if (last .).url -}}
- {name: {{ first . }}, value: {{ (last .).url | quote }}}
{{- end -}}
{{- end -}}

{{- define "tilecast.natsEnv" -}}
{{- if .Values.nats.enabled -}}
{{ include "tilecast.secretEnv" (list "NATS_PASSWORD" (include "tilecast.secret" .) "nats-password") }}
- name: TILECAST_NATS
  value: {{ range $i, $host := splitList " " (include "tilecast.natsHosts" .) }}{{ if $i }},{{ end }}{{ if $.Values.nats.tls }}tls{{ else }}nats{{ end }}://tilecast:$(NATS_PASSWORD)@{{ $host }}:4222{{ end }}
{{- else -}}
{{ include "tilecast.urlEnv" (list "TILECAST_NATS" .Values.nats) }}
{{- end -}}
{{- end -}}

{{/* Takes $. */}}
{{- define "tilecast.tlsArgs" -}}
{{- if .Values.tls.secretName -}}
- --tls-cert=/etc/tilecast/tls/tls.crt
- --tls-key=/etc/tilecast/tls/tls.key
{{- with .Values.tls.caKey }}
- --tls-ca=/etc/tilecast/tls/{{ . }}
{{- end }}
{{- end -}}
{{- end -}}

{{/*
The size of a component's volumes. Kubernetes lets no StatefulSet change it, so
the default is what one already has. These two take (list $ COMPONENT).
*/}}
{{- define "tilecast.volumeSize" -}}
{{- $ := first . -}}
{{- $installed := lookup "apps/v1" "StatefulSet" $.Release.Namespace (printf "%s-%s" (include "tilecast.name" $) (last .)) -}}
{{- $size := "2Gi" -}}
{{- range ($installed.spec).volumeClaimTemplates }}{{ $size = .spec.resources.requests.storage }}{{ end -}}
{{ (get $.Values (last .)).persistence.size | default $size }}
{{- end -}}

{{- define "tilecast.claim" -}}
{{- $own := (get (first .).Values (last .)).persistence -}}
{{- if $own.enabled -}}
volumeClaimTemplates:
  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata: {name: data}
    spec:
      accessModes: [ReadWriteOnce]
      {{- with $own.storageClass }}
      storageClassName: {{ . | quote }}
      {{- end }}
      resources:
        requests: {storage: {{ include "tilecast.volumeSize" . | quote }}}
{{- end -}}
{{- end -}}

{{/*
The pod template of one of the four services. Takes (list $ COMPONENT). Each
defines "tilecast.COMPONENT.args" and ".env" beside its workload.

Any change here restarts the pods, so no pod carries the chart's version, and what
can change in a running service comes from a ConfigMap or a Secret.
*/}}
{{- define "tilecast.pod" -}}
{{- $ := first . }}{{ $component := last . }}{{ $v := $.Values }}{{ $own := get $v $component -}}
{{- $name := include "tilecast.name" $ -}}
{{- $stack := eq $component "stack" }}{{ $radio := and $stack $v.radio.enabled -}}
{{- $port := get (dict "v2xapp" 8080 "geoservice" 8081 "broker" 8082 "stack" 8083) $component -}}
{{- $scheme := upper (printf "http%s" (include "tilecast.s" $)) -}}
{{- $capabilities := list -}}
{{- if $radio }}{{ $capabilities = get (dict "ocb" (list "NET_ADMIN" "NET_RAW") "eth" (list "NET_RAW") "udp" list) (substr 0 3 $v.radio.url) }}{{ end -}}
{{- $roads := and (eq $component "geoservice") ($v.roads).volume -}}
{{- $secrets := dict "tls" $v.tls.secretName -}}
{{- if $stack }}{{ $secrets = merge $secrets (dict "pki" $v.signing.secretName "interchange" $v.interchange.tlsSecret) }}{{ end -}}
metadata:
  labels:
    {{- include "tilecast.selector" . | nindent 4 }}
  {{- with $own.podAnnotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  serviceAccountName: {{ $name }}-{{ ternary "stack" "service" $stack }}
  {{- include "tilecast.podSecurity" $ | nindent 2 }}
  {{- include "tilecast.placement" . | nindent 2 }}
  {{- if $radio }}
  hostNetwork: true
  dnsPolicy: ClusterFirstWithHostNet
  {{- end }}
  containers:
    - name: {{ $component }}
      image: {{ include "tilecast.image" . | quote }}
      imagePullPolicy: {{ $v.image.pullPolicy }}
      args:
        - {{ $component }}
        - --http={{ if $radio }}[$(POD_IP)]{{ end }}:{{ $port }}
        - --metrics={{ if $radio }}[$(POD_IP)]{{ end }}:{{ add $port 1000 }}
        - --log-level-file=/etc/tilecast/log/level
        - --config-map={{ $name }}-settings
        - --config-map-dir=/etc/tilecast/settings
        {{- if ne $component "geoservice" }}
        - --tokens=/etc/tilecast/tokens/tokens.json
        {{- end }}
        {{- with include "tilecast.tlsArgs" $ }}{{ . | nindent 8 }}{{ end }}
        {{- if $v.tls.mutual }}
        - --tls-client-ca=/etc/tilecast/tls/{{ $v.tls.caKey }}
        {{- end }}
        {{- with include (printf "tilecast.%s.args" $component) $ | trim }}{{ . | nindent 8 }}{{ end }}
        {{- range $own.extraArgs }}
        - {{ . | quote }}
        {{- end }}
      env:
        - name: TILECAST_POD
          valueFrom: {fieldRef: {fieldPath: metadata.name}}
        - name: TILECAST_POD_UID
          valueFrom: {fieldRef: {fieldPath: metadata.uid}}
        {{- if $radio }}
        - name: POD_IP
          valueFrom: {fieldRef: {fieldPath: status.podIP}}
        {{- end }}
        {{- if ne $component "geoservice" }}
        {{- include "tilecast.secretEnv" (list "TILECAST_SERVICE_PASSWORD" (include "tilecast.secret" $) "service-password") | nindent 8 }}
        {{- end }}
        {{- with include (printf "tilecast.%s.env" $component) $ | trim }}{{ . | nindent 8 }}{{ end }}
        {{- range $own.extraEnv }}
        - {{ toJson . }}
        {{- end }}
      ports:
        - {name: http, containerPort: {{ $port }}}
        - {name: metrics, containerPort: {{ add $port 1000 }}}
        {{- if eq $component "broker" }}
        - {name: mqtt, containerPort: 1883}
        {{- end }}
      readinessProbe:
        httpGet: {path: {{ ternary "/trafficz" "/readyz" (eq $component "v2xapp") }}, port: http, scheme: {{ $scheme }}}
        periodSeconds: 2
        timeoutSeconds: 3
        # Longer than a failover, so that none takes a pod out of its Service.
        failureThreshold: 4
      livenessProbe:
        httpGet: {path: /healthz, port: http, scheme: {{ $scheme }}}
        periodSeconds: 10
        timeoutSeconds: 5
        failureThreshold: 6
      {{- if not $stack }}
      # The Service needs a moment to stop sending here.
      lifecycle:
        preStop: {sleep: {seconds: 3}}
      {{- end }}
      resources: {{ toJson $own.resources }}
      {{- include "tilecast.containerSecurity" $capabilities | nindent 6 }}
      volumeMounts:
        - {name: log, mountPath: /etc/tilecast/log, readOnly: true}
        - {name: settings, mountPath: /etc/tilecast/settings, readOnly: true}
        {{- if ne $component "geoservice" }}
        - {name: tokens, mountPath: /etc/tilecast/tokens, readOnly: true}
        {{- end }}
        {{- range $volume, $secret := $secrets }}{{ if $secret }}
        - {name: {{ $volume }}, mountPath: /etc/tilecast/{{ $volume }}, readOnly: true}
        {{- end }}{{ end }}
        {{- if $stack }}
        - {name: data, mountPath: /data}
        {{- end }}
        {{- if $roads }}
        - {name: roads, mountPath: /etc/tilecast/roads, readOnly: true}
        {{- end }}
  volumes:
    - {name: log, configMap: {name: {{ $name }}-log}}
    - name: settings
      configMap: {name: {{ $name }}-settings, optional: true}
    {{- if ne $component "geoservice" }}
    - name: tokens
      secret:
        secretName: {{ include "tilecast.secret" $ | quote }}
        defaultMode: 0440
        # The hashes alone.
        items: [{key: tokens.json, path: tokens.json}]
    {{- end }}
    {{- range $volume, $secret := $secrets }}{{ if $secret }}
    - name: {{ $volume }}
      secret: {secretName: {{ $secret | quote }}, defaultMode: 0440}
    {{- end }}{{ end }}
    {{- if and $stack (not $own.persistence.enabled) }}
    - {name: data, emptyDir: {}}
    {{- end }}
    {{- with $roads }}
    - {{ merge (dict "name" "roads") . | toJson }}
    {{- end }}
{{- end -}}

{{/* Takes (list $ COMPONENT). */}}
{{- define "tilecast.deployment" -}}
{{- $ := first . -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "tilecast.metadata" . | nindent 2 }}
spec:
  replicas: {{ (get $.Values (last .)).replicas }}
  strategy:
    {{- if and (eq (last .) "broker") (not (include "tilecast.hasNATS" $)) }}
    # Without NATS, vehicles on a second broker would be connected and unwarned.
    # Recreate would do too, but an upgrade cannot switch between the two types.
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
    {{- else }}
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
    {{- end }}
  selector:
    matchLabels:
      {{- include "tilecast.selector" . | nindent 6 }}
  template:
    {{- include "tilecast.pod" . | nindent 4 }}
{{- end -}}

{{/* Takes (list $ NAME COMPONENT PORT-NAME VALUES). */}}
{{- define "tilecast.service" -}}
{{- $ := first . }}{{ $own := last . -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "tilecast.metadata" (list $ (index . 1)) | nindent 2 }}
  {{- with $own.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ $own.type }}
  {{- if and $own.allowFrom (ne $own.type "ClusterIP") }}
  # Keeps the caller's address, by which the network policy judges.
  externalTrafficPolicy: Local
  {{- if eq $own.type "LoadBalancer" }}
  loadBalancerSourceRanges: {{ toJson $own.allowFrom }}
  {{- end }}
  {{- end }}
  selector:
    {{- include "tilecast.selector" (list $ (index . 2)) | nindent 4 }}
  ports:
    - name: {{ index . 3 }}
      port: {{ $own.port }}
      targetPort: {{ index . 3 }}
      {{- if and $own.nodePort (ne $own.type "ClusterIP") }}
      nodePort: {{ $own.nodePort }}
      {{- end }}
{{- end -}}
