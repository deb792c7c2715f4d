{{- $v := .Values -}}
apiVersion: v1
kind: Pod
metadata:
  {{- include "tilecast.metadata" (list . "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    # `helm uninstall` deletes no hook, so the test itself must.
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
    helm.sh/hook-output-log-policy: hook-failed
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  {{- include "tilecast.podSecurity" . | nindent 2 }}
  {{- with $v.v2xapp.tolerations }}
  tolerations: {{ toJson . }}
  {{- end }}
  containers:
    - name: check
      image: {{ include "tilecast.image" (list . "v2xapp") | quote }}
      imagePullPolicy: {{ $v.image.pullPolicy }}
      args:
        - check
        - --url=http{{ include "tilecast.s" . }}://{{ include "tilecast.host" (list . "v2xapp") }}:{{ $v.v2xapp.service.port }}
        - {{ printf "--broker=%s" (include "tilecast.brokerURL" .) | quote }}
        - {{ printf "--at=%s" $v.test.position | quote }}
        - --timeout=2m
        {{- with include "tilecast.tlsArgs" . }}{{ . | nindent 8 }}{{ end }}
      env:
        {{- include "tilecast.secretEnv" (list "TILECAST_TOKEN" (include "tilecast.secret" .) $v.test.tokenKey) | nindent 8 }}
        {{- if $v.broker.external.url }}
        {{- include "tilecast.secretEnv" (list "TILECAST_SERVICE_PASSWORD" (include "tilecast.secret" .) "service-password") | nindent 8 }}
        {{- end }}
        - name: TILECAST_ZOOM
          valueFrom:
            configMapKeyRef: {name: {{ include "tilecast.name" . }}-settings, key: zoom, optional: true}
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 128Mi}
      {{- include "tilecast.containerSecurity" list | nindent 6 }}
  {{- with $v.tls.secretName }}
      volumeMounts:
        - {name: tls, mountPath: /etc/tilecast/tls, readOnly: true}
  volumes:
    - name: tls
      secret: {secretName: {{ . | quote }}, defaultMode: 0440}
  {{- end }}
