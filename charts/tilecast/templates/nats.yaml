{{- define "tilecast.natsFiles" -}}
cert_file: /etc/tilecast/tls/tls.crt, key_file: /etc/tilecast/tls/tls.key, ca_file: {{ printf "/etc/tilecast/tls/%s" .Values.tls.caKey | quote }}
{{- end -}}
{{- define "tilecast.natsConfig" -}}
server_name: $POD_NAME
port: 4222
http_port: 8222
authorization { user: tilecast, password: $PASSWORD }
{{- if .Values.nats.tls }}
tls { {{ include "tilecast.natsFiles" . }}, verify: true }
{{- end }}
# A warning that got 201 must outlive a power cut, which takes all nodes of a site at once.
jetstream { store_dir: /data, sync_interval: always }
{{- if gt (int .Values.nats.replicas) 1 }}
cluster {
  name: {{ include "tilecast.name" . | quote }}
  port: 6222
  no_advertise: true
  authorization { user: route, password: $PASSWORD }
  {{- if .Values.nats.tls }}
  tls { {{ include "tilecast.natsFiles" . }} }
  {{- end }}
  routes: [{{ range $i := until (int .Values.nats.replicas) }}{{ if $i }}, {{ end }}$ROUTE_{{ $i }}{{ end }}]
}
{{- end }}
{{- end -}}
{{- if .Values.nats.enabled -}}
{{- $nats := list . "nats" -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "tilecast.metadata" $nats | nindent 2 }}
data:
  nats.conf: |
    {{- include "tilecast.natsConfig" . | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "tilecast.metadata" $nats | nindent 2 }}
spec:
  clusterIP: None
  # The servers must find each other to become ready.
  publishNotReadyAddresses: true
  selector:
    {{- include "tilecast.selector" $nats | nindent 4 }}
  ports:
    - {name: nats, port: 4222}
    - {name: cluster, port: 6222}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "tilecast.metadata" $nats | nindent 2 }}
spec:
  replicas: {{ .Values.nats.replicas }}
  serviceName: {{ include "tilecast.name" . }}-nats
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "tilecast.selector" $nats | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "tilecast.selector" $nats | nindent 8 }}
      annotations: {{ merge (dict "checksum/config" (include "tilecast.natsConfig" . | sha256sum)) .Values.nats.podAnnotations | toJson }}
    spec:
      automountServiceAccountToken: false
      {{- include "tilecast.podSecurity" . | nindent 6 }}
      {{- include "tilecast.placement" $nats | nindent 6 }}
      containers:
        - name: nats
          image: {{ .Values.nats.image | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [--config, /etc/nats/nats.conf]
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            {{- include "tilecast.secretEnv" (list "NATS_PASSWORD" (include "tilecast.secret" .) "nats-password") | nindent 12 }}
            # NATS parses a variable's value, so one that begins with a digit needs the quotes.
            - {name: PASSWORD, value: '"$(NATS_PASSWORD)"'}
            {{- range $i, $host := splitList " " (include "tilecast.natsHosts" .) }}
            - {name: ROUTE_{{ $i }}, value: '"nats://route:$(NATS_PASSWORD)@{{ $host }}:6222"'}
            {{- end }}
          ports:
            - {name: nats, containerPort: 4222}
            - {name: cluster, containerPort: 6222}
            - {name: monitor, containerPort: 8222}
          # Ready once its streams have caught up, so that an update never takes two copies away.
          readinessProbe:
            httpGet: {path: /healthz, port: monitor}
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: "/healthz?js-enabled-only=true", port: monitor}
            initialDelaySeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson .Values.nats.resources }}
          {{- include "tilecast.containerSecurity" list | nindent 10 }}
          volumeMounts:
            - {name: config, mountPath: /etc/nats, readOnly: true}
            - {name: data, mountPath: /data}
            {{- if .Values.nats.tls }}
            - {name: tls, mountPath: /etc/tilecast/tls, readOnly: true}
            {{- end }}
      volumes:
        {{- if .Values.nats.tls }}
        - name: tls
          secret: {secretName: {{ .Values.tls.secretName | quote }}, defaultMode: 0440}
        {{- end }}
        - name: config
          configMap: {name: {{ include "tilecast.name" . }}-nats}
        {{- if not .Values.nats.persistence.enabled }}
        - {name: data, emptyDir: {}}
        {{- end }}
  {{- include "tilecast.claim" $nats | nindent 2 }}
{{- end }}
